// A node's message: it is trimmed and counted as it is typed, it is remembered with its key, and a new node asks for one.
import { app } from "../../scripts/app.js";
import { notice } from "./notices.js";
import { addBox, everyNode, keepCurrent, setText, sourceOf, widgetOf } from "./widgets.js";

const APPLY = "AnchorMarkApply";
const NODES = [APPLY, "AnchorMarkSeal"];
const [STRONGEST, MOST] = [16, 64];
const NAME = "message length";
const ASK = "(your message)"; // the widget's default, which the server refuses
const EXAMPLES = ["© me", "© Your Name"];
const STORED = "AnchorMark.message"; // with a dot and a key's name. The page that seals files shares it

const typedIn = new Set(); // the nodes whose message was just typed, and not set by loading a file
const recalls = new WeakMap(); // by node: the { keyName, message } that it was filled with

const isWired = (node) => node.inputs.find(({ name }) => name === "message")?.link != null;
const isActive = (node) => node.mode === LiteGraph.ALWAYS;
const isTyping = () => document.activeElement?.matches("input, textarea");
const bytesOf = (message) => new TextEncoder().encode(message).length;
const trimmed = (message) => message.replace(/^[\s\u200b]+|[\s\u200b]+$/g, "");
const ours = () => [...everyNode()].map(([, node]) => node).filter((node) => NODES.includes(node.comfyClass));
const messageOf = (node) => widgetOf(node, "message").value;
const lacksMessage = (node) => !isWired(node) && messageOf(node) === ASK;

function keyNameOf(node) {
  const source = sourceOf(node, "key");
  if (source?.comfyClass === APPLY) return keyNameOf(source);
  return source?.comfyClass === "AnchorMarkKey" && !sourceOf(source, "name") ? widgetOf(source, "name").value : null;
}

function recalled(node) {
  const keyName = keyNameOf(node);
  return keyName ? localStorage.getItem(`${STORED}.${keyName}`) : null;
}

// A message that was only recalled belongs to its key, and goes when another key is chosen. One that was typed stays.
function recall(node) {
  const last = recalls.get(node);
  const isOfOtherKey = last?.message === messageOf(node) && last.keyName !== keyNameOf(node);
  if (!lacksMessage(node) && !isOfOtherKey) return;
  setText(node, "message", recalled(node) ?? ASK);
  recalls.set(node, { keyName: keyNameOf(node), message: messageOf(node) });
}

function setTyped(node, text) {
  recalls.delete(node);
  const message = trimmed(text) || ASK;
  const keyName = keyNameOf(node);
  setText(node, "message", message);
  if (!keyName) return;
  if (message === ASK) localStorage.removeItem(`${STORED}.${keyName}`);
  else if (bytesOf(message) <= MOST && !EXAMPLES.includes(message)) localStorage.setItem(`${STORED}.${keyName}`, message);
}

// A wired widget is greyed out, yet its value is saved in every PNG, and is used once its source is bypassed.
// So it holds the message that the user sees on Apply, or else none.
function followWire(node) {
  const source = sourceOf(node, "message");
  if (!source || source.type === "PrimitiveNode") return; // that one writes into the widget itself
  setText(node, "message", source.comfyClass === APPLY ? messageOf(source) : ASK);
}

function settle() {
  for (const node of typedIn) if (node.graph) setTyped(node, String(messageOf(node)));
  typedIn.clear();
  ours().filter((node) => !isWired(node)).forEach(recall);
  ours().forEach(followWire);
}

function status(node) {
  if (isWired(node)) return "The message comes in by its wire.";
  const message = String(messageOf(node));
  const bytes = bytesOf(message);
  if (message === ASK) return "⚠ The message is empty. Type your message, such as your name.";
  if (EXAMPLES.includes(message)) return "⚠ That is only an example. Type your own.";
  if (bytes > MOST) return `⚠ ${bytes} bytes: at most ${MOST} fit. Shorten it.`;
  if (bytes > STRONGEST) return `⚠ ${bytes} bytes: above ${STRONGEST}, it is lost sooner.`;
  return message.trim() ? `The message has ${bytes} of ${STRONGEST} bytes.` : "⚠ The message is empty.";
}

// The node on which a node's message is typed: itself, or the Apply that it is wired to, even a bypassed one.
function typedOn(node) {
  const source = sourceOf(node, "message");
  return source?.comfyClass === APPLY ? source : node;
}

// Whether the run can go on. A node that feeds nothing yet, or one that is muted, needs no message.
async function asked() {
  settle();
  const running = ours().filter((node) => isActive(node) && node.outputs.some(({ links }) => links?.length));
  const needed = [...new Set(running.map(typedOn))];
  const cutOff = needed.map((node) => sourceOf(node, "message")).find((source) => source && !isActive(source));
  if (cutOff) {
    notice("error", `The message comes from '${cutOff.title}', which is bypassed or muted. Turn it on, or remove its wire and type the message.`);
    return false;
  }
  const lacking = needed.filter(lacksMessage);
  if (!lacking.length) return true;
  const message = await app.extensionManager.dialog.prompt({
    title: "Your hidden message",
    message: `Such as your name. Up to ${STRONGEST} letters are strongest. It cannot be changed once a picture is marked.`,
    defaultValue: "",
  });
  if (!trimmed(message ?? "")) return false;
  for (const node of lacking) setTyped(node, message);
  return true;
}

app.registerExtension({
  name: "AnchorMark.messages",

  setup() {
    const { queuePrompt, graphToPrompt } = app;
    app.queuePrompt = async function (...given) {
      return (await asked()) && queuePrompt.apply(this, given);
    };
    app.graphToPrompt = function (...given) {
      settle();
      return graphToPrompt.apply(this, given);
    };
    keepCurrent(() => {
      if (!isTyping() && !app.configuringGraph) settle(); // trimming at each key would swallow the space between two words
      for (const node of ours()) setText(node, NAME, status(node));
    });
  },

  afterConfigureGraph: settle,

  nodeCreated(node) {
    if (!NODES.includes(node.comfyClass)) return;
    const widget = widgetOf(node, "message");
    const callback = widget.callback;
    widget.callback = function (value, ...rest) {
      if (!app.configuringGraph && (rest.length || isTyping())) typedIn.add(node);
      return callback?.call(this, value, ...rest);
    };
    addBox(node, NAME, 44).options.getMaxHeight = () => 44;
  },
});
