// The boxes and buttons that we add to nodes, and our dialogs. Text goes into a text box, so it is never taken for markup.
import { app } from "../../scripts/app.js";
import { ComfyWidgets } from "../../scripts/widgets.js";

export const PROTECT = "AnchorMarkProtect";
const MIN_NODE_WIDTH = 340; // pixels, of a node that has a box
const UPDATE_INTERVAL = 300; // milliseconds
const DIALOG_STYLE = `
.anchormark-dialog { width: min(38rem, 92vw); margin: auto; padding: 1.2rem; border: 1px solid var(--border-color);
  border-radius: .6rem; color: var(--fg-color); background: var(--comfy-menu-bg); font: 15px/1.45 system-ui, sans-serif;
  overflow-wrap: anywhere }
.anchormark-dialog::backdrop { background: #0009 }
.anchormark-dialog h2 { margin: 0; font-size: 1.2rem }
.anchormark-dialog p { margin: .5rem 0 }
.anchormark-dialog small { color: var(--descrip-text) }
.anchormark-dialog .row { display: flex; flex-wrap: wrap; gap: .5rem; align-items: center; padding: .6rem 0;
  border-top: 1px solid var(--border-color) }
.anchormark-dialog .row > :first-child { flex: 1 1 12rem }
.anchormark-dialog :is(button, input, select) { font: inherit; padding: .3rem .7rem; border: 1px solid var(--border-color);
  border-radius: .35rem; color: var(--input-text); background: var(--comfy-input-bg) }
.anchormark-dialog button { cursor: pointer }
.anchormark-dialog button.main { color: #fff; background: #1b6ad6 }
.anchormark-dialog [role=status] { font-weight: 600 }`;

export const findWidget = (node, name) => node.widgets?.find((widget) => widget.name === name);

// Keep a widget from being saved in the workflow or sent with a prompt.
function markUnsaved(widget) {
  widget.options.serialize = false;
  widget.serialize = false;
  return widget;
}

export function addBox(node, name, height, placeholder = "") {
  const { widget } = ComfyWidgets.STRING(node, name, ["STRING", { multiline: true, placeholder }], app);
  markUnsaved(widget);
  Object.assign(widget.options, { read_only: true, getMinHeight: () => height });
  Object.assign(widget.element, { readOnly: true, placeholder });
  widget.element.style.fontSize = "13px";
  node.setSize([Math.max(node.size[0], MIN_NODE_WIDTH), node.computeSize()[1]]);
  return widget;
}

export const addButton = (node, label, action) => markUnsaved(node.addWidget("button", label, null, action));

// Nodes 2.0 draws a text box of its own in the widget's stead, and gives it the widget's options as attributes.
export function markBox(widget, attribute) {
  widget.element.setAttribute(attribute, "");
  widget.options[attribute] = "";
}

// Return the elements that show a node's marked box, on the classic canvas and under Nodes 2.0.
export function findBoxElements(node, name, attribute) {
  const elements = [findWidget(node, name)?.element];
  if (node.graph === app.canvas.graph) {
    elements.push(document.querySelector(`[data-node-id="${CSS.escape(node.id)}"] textarea[${attribute}]`));
  }
  return elements.filter(Boolean);
}

export function setText(node, name, text) {
  const widget = findWidget(node, name);
  // A new widget can inherit the value of an earlier workflow's, while its element stays empty.
  if (widget && (widget.value !== text || (widget.element && widget.element.value !== text))) widget.value = text;
}

// Yield each node of the open workflow, with the id by which the server knows it.
export function* walkNodes(graph = app.rootGraph, path = "") {
  for (const node of graph?.nodes ?? []) {
    yield [`${path}${node.id}`, node];
    if (node.subgraph) yield* walkNodes(node.subgraph, `${path}${node.id}:`);
  }
}

export const listNodes = () => Array.from(walkNodes(), ([, node]) => node);

// Return the node whose output comes along this link, through reroutes and the walls of subgraphs.
function findOrigin(graph, linkId) {
  const link = linkId == null ? null : graph.links.get(linkId);
  if (!link) return null;
  if (link.originIsIoNode) {
    const outer = listNodes().find((node) => node.subgraph === graph);
    return outer ? findOrigin(outer.graph, outer.inputs[link.origin_slot]?.link) : null;
  }
  const node = graph.getNodeById(link.origin_id);
  if (node?.subgraph) return findOrigin(node.subgraph, node.subgraph.outputs[link.origin_slot]?.linkIds[0]);
  return node?.type === "Reroute" ? findOrigin(graph, node.inputs[0].link) : node;
}

const findLinkId = (node, inputName) => node.inputs.find((input) => input.name === inputName)?.link;

export const isWired = (node, inputName) => findLinkId(node, inputName) != null;
export const findSource = (node, inputName) => findOrigin(node.graph, findLinkId(node, inputName));

// Return the widgets in which an input's value is typed: the node's own, or none if a wire brings it.
// An input that is promoted has one on each node of its subgraph that `accepts` lets through.
export function findFields(node, inputName, accepts = () => true) {
  if (!isWired(node, inputName)) return [findWidget(node, inputName)].filter(Boolean);
  const link = node.graph.links.get(findLinkId(node, inputName));
  if (!link?.originIsIoNode) return [];
  const outers = listNodes().filter((outer) => outer.subgraph === node.graph && accepts(outer));
  return outers.flatMap((outer) => findFields(outer, outer.inputs[link.origin_slot]?.name, accepts));
}

// No one event follows every edit, upload, undo and change of tab, so what depends on them is looked at again and again.
export const keepCurrent = (update) => setInterval(update, UPDATE_INTERVAL);

// Children that are strings become text, never markup.
export function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter(Boolean));
  return element;
}

document.head.append(make("style", {}, DIALOG_STYLE));

// A dialog takes the place of another of its class, and keeps its keystrokes from the editor.
export function openDialog(className, title, ...children) {
  document.querySelector(`dialog.${className}`)?.close();
  const closeButton = make("button", { onclick: () => dialog.close() }, "Close");
  const events = { onclose: () => dialog.remove(), onkeydown: (event) => event.stopPropagation() };
  const dialog = make("dialog", { className: `anchormark-dialog ${className}`, ...events });
  dialog.append(make("h2", {}, title), ...children, closeButton);
  const host = document.activeElement?.closest("[role=dialog]") ?? document.body; // ComfyUI's close at a click outside them
  host.append(dialog);
  dialog.showModal();
}

// An `onkeydown` that returned false would swallow every other key.
export function onEnter(field, action) {
  field.addEventListener("keydown", ({ key, isComposing }) => key === "Enter" && !isComposing && action());
}

export async function askServer(path, options = {}) {
  const response = await app.api.fetchApi(`/anchormark/api${path}`, options);
  const answer = await response.json().catch(() => ({}));
  if (!response.ok) throw new Error(answer.error ?? `ComfyUI answered ${response.status}.`);
  return answer;
}
