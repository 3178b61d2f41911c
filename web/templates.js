// ComfyUI opens a template zoomed out until all of it fits with room to spare, where its text is no longer drawn.
// Ours are listed in order, and open as large as fits, and never too small to read.
import { app } from "../../scripts/app.js";

const ONE_OF_OURS = "8 Seal and verify a clip"; // the pack is listed under its folder's name, which can be any
const MIN_SCALE = 0.7;
const MAX_SCALE = 1;
const LEFT = 80; // pixels under ComfyUI's bar at the side
const TOP = 120; // pixels under its bars at the top
const MARGIN = 20; // pixels at the right and at the bottom

// Return how far the groups reach along an axis, which is 0 for x and 1 for y.
function measureExtent(axis) {
  const ends = app.rootGraph.groups.map((group) => group.pos[axis] + group.size[axis]);
  return Math.max(...ends);
}

function showStart() {
  const fitsWidth = (innerWidth - LEFT - MARGIN) / measureExtent(0);
  const fitsHeight = (innerHeight - TOP - MARGIN) / measureExtent(1);
  const fitting = Math.min(fitsWidth, fitsHeight);
  const scale = Math.min(Math.max(fitting, MIN_SCALE), MAX_SCALE);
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
      for (const names of Object.values(packs)) {
        if (names.includes(ONE_OF_OURS)) names.sort((a, b) => parseInt(a) - parseInt(b));
      }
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
