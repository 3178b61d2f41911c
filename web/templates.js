// ComfyUI opens a template zoomed out until all of it fits with room to spare, where its text is no longer drawn.
// Ours open as large as fits, and never too small to read.
import { app } from "../../scripts/app.js";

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
    const loadGraphData = app.loadGraphData;
    app.loadGraphData = async function (workflow, ...rest) {
      const result = await loadGraphData.call(this, workflow, ...rest);
      if (workflow?.extra?.anchormarkTemplate && rest.at(-1)?.openSource === "template") showStart();
      return result;
    };
  },
});
