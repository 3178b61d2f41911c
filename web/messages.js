// A node's message: its bytes are counted as it is typed, the last one is remembered, and a new node asks for one.
import { app } from "../../scripts/app.js";
import { addBox, everyNode, keepCurrent, setText, widgetOf } from "./widgets.js";

const NODES = ["AnchorMarkApply", "AnchorMarkSeal"];
const [STRONGEST, MOST] = [16, 64];
const NAME = "message length";
const ASK = "(your message)"; // the widget's default, which the server refuses
const EXAMPLES = ["© me", "© Your Name"];
const STORED = "AnchorMark.message"; // the page that seals files shares it

const isWired = (node) => node.inputs.find(({ name }) => name === "message")?.link != null;
const bytesOf = (message) => new TextEncoder().encode(message).length;
const ours = () => [...everyNode()].map(([, node]) => node).filter((node) => NODES.includes(node.comfyClass));
const lacksMessage = (node) => !isWired(node) && widgetOf(node, "message").value === ASK;

function status(node) {
  if (isWired(node)) return "The message comes in by its wire.";
  const message = String(widgetOf(node, "message").value);
  const bytes = bytesOf(message);
  if (message === ASK) return "⚠ Type your message, such as your name.";
  if (EXAMPLES.includes(message)) return "⚠ That is only an example. Type your own.";
  if (bytes > MOST) return `⚠ ${bytes} bytes: at most ${MOST} fit. Shorten it.`;
  if (bytes > STRONGEST) return `⚠ ${bytes} bytes: above ${STRONGEST}, it is lost sooner.`;
  return message.trim() ? `The message has ${bytes} of ${STRONGEST} bytes.` : "⚠ The message is empty.";
}

function remember(message) {
  if (message.trim() && bytesOf(message) <= MOST && ![ASK, ...EXAMPLES].includes(message)) localStorage.setItem(STORED, message);
}

function fill(nodes, message) {
  for (const node of nodes.filter(lacksMessage)) widgetOf(node, "message").value = message ?? ASK;
}

// Whether the run can go on. A Seal that nothing feeds yet, or one that is muted, needs no message.
async function asked() {
  const lacking = ours().filter((node) => lacksMessage(node) && node.mode === LiteGraph.ALWAYS && node.outputs.some(({ links }) => links?.length));
  if (!lacking.length) return true;
  const message = await app.extensionManager.dialog.prompt({
    title: "Your hidden message",
    message: `Such as your name. Up to ${STRONGEST} letters are strongest. It cannot be changed once a picture is marked.`,
    defaultValue: localStorage.getItem(STORED) ?? "",
  });
  if (!message?.trim()) return false;
  remember(message);
  fill(lacking, message);
  return true;
}

app.registerExtension({
  name: "AnchorMark.messages",

  setup() {
    const queuePrompt = app.queuePrompt;
    app.queuePrompt = async function (...given) {
      return (await asked()) && queuePrompt.apply(this, given);
    };
    keepCurrent(() => ours().forEach((node) => setText(node, NAME, status(node))));
  },

  afterConfigureGraph: () => fill(ours(), localStorage.getItem(STORED)),

  nodeCreated(node) {
    if (!NODES.includes(node.comfyClass)) return;
    const widget = widgetOf(node, "message");
    const callback = widget.callback;
    widget.callback = function (value, ...rest) {
      if (rest.length) remember(String(value)); // typed, and not set by loading a file, which may be someone else's
      return callback?.call(this, value, ...rest);
    };
    fill([node], localStorage.getItem(STORED));
    addBox(node, NAME, 44).options.getMaxHeight = () => 44;
  },
});
