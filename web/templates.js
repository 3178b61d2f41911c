// ComfyUI opens a template zoomed out until all of it fits with room to spare, where its text is no longer drawn.
// Ours are listed in order, and open as large as fits, and never too small to read.
import { app } from "../../scripts/app.js";

const ONE_OF_OURS = "8 Seal and verify a clip"; // the pack is listed under its folder's name, which can be any
const [SMALLEST, LARGEST] = [0.7, 1];
const [LEFT, TOP] = [80, 120]; // pixels under ComfyUI's own bars

function showStart() {
  const [width, height] = [0, 1].map((axis) => Math.max(...app.rootGraph.groups.map((group) => group.pos[axis] + group.size[axis])));
  const fitting = Math.min((innerWidth - LEFT - 20) / width, (innerHeight - TOP - 20) / height);
  const scale = Math.min(Math.max(fitting, SMALLEST), LARGEST);
  Object.assign(app.canvas.ds, { scale, offset: [LEFT / scale, TOP / scale] });
  app.canvas.setDirty(true, true);
}

app.registerExtension({
  name: "AnchorMark.templates",

  init() {
    // The server lists a pack's templates in the disk's order.
    const getWorkflowTemplates = app.api.getWorkflowTemplates;
    app.api.getWorkflowTemplates = async function (...given) {
      const packs = await getWorkflowTemplates.apply(this, given);
      for (const names of Object.values(packs)) if (names.includes(ONE_OF_OURS)) names.sort((a, b) => parseInt(a) - parseInt(b));
      return packs;
    };
    const loadGraphData = app.loadGraphData;
    app.loadGraphData = async function (workflow, ...rest) {
      const result = await loadGraphData.call(this, workflow, ...rest);
      if (workflow?.extra?.anchormarkTemplate && rest.at(-1)?.openSource === "template") showStart();
      return result;
    };
  },
});
