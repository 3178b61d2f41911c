// Protect this workflow: adding the Protect node where the user can see it.
import { app } from "../../scripts/app.js";
import { chooseKeyName, KeyDialog } from "./keys.js";
import { askForMessageOf } from "./messages.js";
import { showNotice } from "./notices.js";
import { findWidget, listNodes, PROTECT } from "./widgets.js";

const GAP = 50; // around the node, in the canvas's units. It also holds the node's title
const STEP = 40; // between the places that are tried
const BARS = 130; // pixels at the window's edges that ComfyUI's own bars may cover
const READABLE_SCALE = 0.7;

let busy = false;

function overlaps([x, y, width, height], [left, top, otherWidth, otherHeight]) {
  return x < left + otherWidth + GAP && left < x + width + GAP && y < top + otherHeight + GAP && top < y + height + GAP;
}

// Return a free place on the screen, if there is one and text can be read there.
function findVisiblePlace(size, taken) {
  const { scale, offset } = app.canvas.ds;
  if (scale < READABLE_SCALE) return null;
  const [left, top] = offset.map((shift) => BARS / scale - shift);
  const right = left + (app.canvas.canvas.clientWidth - 2 * BARS) / scale - size[0];
  const bottom = top + (app.canvas.canvas.clientHeight - 1.5 * BARS) / scale - size[1];
  for (let y = top + GAP; y <= bottom; y += STEP) {
    for (let x = left; x <= right; x += STEP) {
      if (!taken.some((box) => overlaps([x, y, ...size], box))) return [x, y];
    }
  }
  return null;
}

function findPlaceBeside(taken) {
  if (!taken.length) return [0, 0];
  const last = taken.reduce((rightmost, box) => (box[0] + box[2] > rightmost[0] + rightmost[2] ? box : rightmost));
  return [last[0] + last[2] + GAP, last[1] + GAP];
}

function showNode(node) {
  if (app.canvas.graph !== node.graph) app.canvas.setGraph(node.graph);
  app.canvas.ds.scale = Math.max(app.canvas.ds.scale, READABLE_SCALE);
  app.canvas.centerOnNode(node);
}

function addNode(keyName) {
  const graph = app.rootGraph;
  const node = LiteGraph.createNode(PROTECT);
  if (keyName) findWidget(node, "key_name").value = keyName;
  const boxes = graph.nodes.map((other) => other.getBounding());
  const taken = [...boxes, ...graph.groups.map((group) => [...group.pos, ...group.size])];
  const visiblePlace = app.canvas.graph === graph ? findVisiblePlace(node.size, taken) : null;
  node.pos = visiblePlace ?? findPlaceBeside(taken);
  graph.add(node);
  if (!visiblePlace) showNode(node);
  return node;
}

async function protect() {
  const keyName = await chooseKeyName();
  const protectNodes = listNodes().filter((node) => node.comfyClass === PROTECT);
  const existing = protectNodes.find((node) => node.graph === app.rootGraph);
  const node = existing ?? addNode(keyName);
  if (existing) {
    const wasOff = node.mode !== LiteGraph.ALWAYS;
    node.mode = LiteGraph.ALWAYS;
    showNode(node);
    showNotice("done", wasOff ? "This workflow's Protect node is on again." : "This workflow has a Protect node already.");
  }
  if (keyName) await askForMessageOf(node);
  else new KeyDialog(node);
  app.extensionManager.workflow.activeWorkflow?.changeTracker?.checkState();
  app.canvas.setDirty(true, true);
}

export async function protectWorkflow() {
  if (busy) return;
  busy = true;
  try {
    await protect();
  } finally {
    busy = false;
  }
}
