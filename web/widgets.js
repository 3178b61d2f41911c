// The boxes and buttons that we add to nodes. Text goes into a text box, so it is never taken for markup.
import { app } from "../../scripts/app.js";
import { ComfyWidgets } from "../../scripts/widgets.js";

export const widgetOf = (node, name) => node.widgets?.find((each) => each.name === name);

// It is neither saved in the workflow nor sent with a prompt.
function unsaved(widget) {
  widget.serialize = widget.options.serialize = false;
  return widget;
}

export function addBox(node, name, height, placeholder = "") {
  const widget = unsaved(ComfyWidgets.STRING(node, name, ["STRING", { multiline: true, placeholder }], app).widget);
  Object.assign(widget.options, { read_only: true, getMinHeight: () => height });
  Object.assign(widget.element, { readOnly: true, placeholder }).style.fontSize = "13px";
  node.setSize([Math.max(node.size[0], 340), node.computeSize()[1]]);
  return widget;
}

export const addButton = (node, label, action) => unsaved(node.addWidget("button", label, null, action));

export function setText(node, name, text) {
  const widget = widgetOf(node, name);
  if (widget && widget.value !== text) widget.value = text;
}

// Each node of the open workflow, with the id by which the server knows it.
export function* everyNode(graph = app.rootGraph, path = "") {
  for (const node of graph?.nodes ?? []) {
    yield [`${path}${node.id}`, node];
    if (node.subgraph) yield* everyNode(node.subgraph, `${path}${node.id}:`);
  }
}

// The node whose output comes along this link, through reroutes and the walls of subgraphs.
function originOf(graph, linkId) {
  const link = linkId == null ? null : graph.links.get(linkId);
  if (!link) return null;
  if (link.originIsIoNode) {
    const [, outer] = [...everyNode()].find(([, node]) => node.subgraph === graph) ?? [];
    return outer ? originOf(outer.graph, outer.inputs[link.origin_slot]?.link) : null;
  }
  const node = graph.getNodeById(link.origin_id);
  if (node?.subgraph) return originOf(node.subgraph, node.subgraph.outputs[link.origin_slot]?.linkIds[0]);
  return node?.type === "Reroute" ? originOf(graph, node.inputs[0].link) : node;
}

export const sourceOf = (node, input) => originOf(node.graph, node.inputs.find(({ name }) => name === input)?.link);

// No one event follows every edit, upload, undo and change of tab, so what depends on them is looked at again and again.
export const keepCurrent = (update) => setInterval(update, 300);

// Children that are strings become text, never markup.
export function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter(Boolean));
  return element;
}
