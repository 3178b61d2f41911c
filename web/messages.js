// A node's message: it is trimmed and counted as it is typed, it is remembered with its key, and a new node asks for one.
import { app } from "../../scripts/app.js";
import { showNotice } from "./notices.js";
import { addBox, findFields, findSource, findWidget, keepCurrent, listNodes, PROTECT, setText } from "./widgets.js";

const APPLY = "AnchorMarkApply";
const NODES = [APPLY, "AnchorMarkSeal", PROTECT];
const STRONGEST_BYTES = 16;
const MAX_BYTES = 64;
const BOX_HEIGHT = 44; // pixels
const NAME = "message length";
export const ASK = "(your message)"; // the widget's default, which the server refuses
const EXAMPLES = ["© me", "© Your Name"];
const STORED = "AnchorMark.message"; // with a dot and a key's name. The page that seals files shares it

// A field is the widget in which a message is typed. It is on the node, or on a subgraph to whose input it is promoted.
const watched = new WeakSet(); // the fields that report typing
const typedIn = new WeakSet(); // the fields whose message was just typed, and not set by loading a file
const recalls = new WeakMap(); // by field: the { keyName, message } that it was filled with

const isActive = (node) => node.mode === LiteGraph.ALWAYS;
const isTyping = () => document.activeElement?.matches("input, textarea");
const countBytes = (message) => new TextEncoder().encode(message).length;
const trim = (message) => message.replace(/^[\s\u200b]+|[\s\u200b]+$/g, "");
const listMessageNodes = () => listNodes().filter((node) => NODES.includes(node.comfyClass));
const getMessage = (node) => findWidget(node, "message").value;
const isBlank = (field) => field.value === ASK;

function readSoleField(node, inputName) {
  const fields = findFields(node, inputName);
  return fields.length === 1 ? fields[0].value : null;
}

// Return null if the name is not typed in one place. A subgraph that is used twice may be given two keys.
function findKeyName(node) {
  if (findFields(node, "message").length > 1) return null;
  if (node.comfyClass === PROTECT) return readSoleField(node, "key_name");
  const source = findSource(node, "key");
  if (source?.comfyClass === APPLY) return findKeyName(source);
  return source?.comfyClass === "AnchorMarkKey" ? readSoleField(source, "name") : null;
}

export function loadStored(keyName) {
  return keyName ? localStorage.getItem(`${STORED}.${keyName}`) : null;
}

// A message that was only recalled belongs to its key, and goes when another key is chosen. One that was typed stays.
function recall(field, keyName) {
  const last = recalls.get(field);
  const isOfOtherKey = last?.message === field.value && last.keyName !== keyName;
  if (!isBlank(field) && !isOfOtherKey) return;
  const message = loadStored(keyName) ?? ASK;
  if (field.value !== message) field.value = message;
  recalls.set(field, { keyName, message });
}

function setTyped(field, keyName, text) {
  recalls.delete(field);
  const message = trim(text) || ASK;
  if (field.value !== message) field.value = message;
  if (!keyName) return;
  const storedName = `${STORED}.${keyName}`;
  const isUsable = countBytes(message) <= MAX_BYTES && !EXAMPLES.includes(message);
  if (message === ASK) localStorage.removeItem(storedName);
  else if (isUsable) localStorage.setItem(storedName, message);
}

function watchTyping(field) {
  if (watched.has(field)) return;
  watched.add(field);
  const callback = field.callback;
  field.callback = function (value, ...rest) {
    if (!app.configuringGraph && (rest.length || isTyping())) typedIn.add(field);
    return callback?.call(this, value, ...rest);
  };
}

// A wired widget is greyed out, yet its value is saved in every PNG, and is used once its source is bypassed.
// So it holds the message that the user sees on the subgraph or on Apply, or else none.
function followField(node) {
  const [field] = findFields(node, "message");
  if (field) setText(node, "message", field.value);
}

function followWire(node) {
  const source = findSource(node, "message");
  if (!source || source.type === "PrimitiveNode") return; // that one writes into the widget itself
  setText(node, "message", source.comfyClass === APPLY ? getMessage(source) : ASK);
}

// Return each field of these nodes, with the name of its node's key.
function listFields(nodes, accepts) {
  return nodes.flatMap((node) => {
    const keyName = findKeyName(node);
    return findFields(node, "message", accepts).map((field) => ({ field, keyName }));
  });
}

function settle() {
  const nodes = listMessageNodes();
  const fields = listFields(nodes);
  for (const { field, keyName } of fields) {
    watchTyping(field);
    if (typedIn.delete(field)) setTyped(field, keyName, String(field.value));
  }
  for (const { field, keyName } of fields) recall(field, keyName);
  for (const node of nodes) followField(node);
  for (const node of nodes) followWire(node);
}

function describeStatus(node) {
  const fields = findFields(node, "message");
  if (fields.length !== 1) return "The message comes in by its wire.";
  const message = String(fields[0].value);
  const bytes = countBytes(message);
  if (message === ASK) return "⚠ The message is empty. Type your message, such as your name.";
  if (EXAMPLES.includes(message)) return "⚠ That is only an example. Type your own.";
  if (bytes > MAX_BYTES) return `⚠ ${bytes} bytes: at most ${MAX_BYTES} fit. Shorten it.`;
  if (bytes > STRONGEST_BYTES) return `⚠ ${bytes} bytes: above ${STRONGEST_BYTES}, it is lost sooner.`;
  return message.trim() ? `The message has ${bytes} of ${STRONGEST_BYTES} bytes.` : "⚠ The message is empty.";
}

// Return the node on which a node's message is typed: itself, or the Apply that it is wired to, even a bypassed one.
function findTypedOn(node) {
  const source = findSource(node, "message");
  return source?.comfyClass === APPLY ? source : node;
}

// Ask once for all of these nodes that have no message, and return whether they all have one now.
export async function askForMessageOf(...nodes) {
  settle();
  const lacking = listFields(nodes, isActive).filter(({ field }) => isBlank(field));
  if (!lacking.length) return true;
  const message = await app.extensionManager.dialog.prompt({
    title: "Your hidden message",
    message: `Such as your name. Up to ${STRONGEST_BYTES} letters are strongest. It cannot be changed once a picture is marked.`,
    defaultValue: "",
  });
  if (!trim(message ?? "")) return false;
  for (const { field, keyName } of lacking) setTyped(field, keyName, message);
  return true;
}

const isInUse = (node) => node.comfyClass === PROTECT || node.outputs.some(({ links }) => links?.length);

// Return whether the run can go on. A node that feeds nothing yet, or one that is muted, needs no message.
async function askForMissingMessage() {
  settle();
  const running = listMessageNodes().filter((node) => isActive(node) && isInUse(node));
  const needed = [...new Set(running.map(findTypedOn))];
  const sources = needed.map((node) => findSource(node, "message"));
  const cutOff = sources.find((source) => source && !isActive(source));
  if (cutOff) {
    const remedy = "Turn it on, or remove its wire and type the message.";
    showNotice("error", `The message comes from '${cutOff.title}', which is bypassed or muted. ${remedy}`);
    return false;
  }
  return askForMessageOf(...needed);
}

app.registerExtension({
  name: "AnchorMark.messages",

  setup() {
    const { queuePrompt, graphToPrompt } = app;
    app.queuePrompt = async function (...given) {
      const canRun = await askForMissingMessage();
      return canRun && queuePrompt.apply(this, given);
    };
    app.graphToPrompt = function (...given) {
      settle();
      return graphToPrompt.apply(this, given);
    };
    keepCurrent(() => {
      if (!isTyping() && !app.configuringGraph) settle(); // trimming at each key would swallow the space between two words
      for (const node of listMessageNodes()) setText(node, NAME, describeStatus(node));
    });
  },

  afterConfigureGraph: settle,

  nodeCreated(node) {
    if (!NODES.includes(node.comfyClass)) return;
    watchTyping(findWidget(node, "message"));
    const box = addBox(node, NAME, BOX_HEIGHT);
    box.options.getMaxHeight = () => BOX_HEIGHT;
  },
});
