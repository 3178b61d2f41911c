// Counts a message's bytes as it is typed.
import { app } from "../../scripts/app.js";
import { addBox, everyNode, keepCurrent, setText, widgetOf } from "./widgets.js";

const NODES = ["AnchorMarkApply", "AnchorMarkSeal"];
const [STRONGEST, MOST] = [16, 64];
const NAME = "message length";

function notice(node) {
  if (node.inputs.find(({ name }) => name === "message")?.link != null) return "The message comes in by its wire.";
  const message = String(widgetOf(node, "message").value);
  const bytes = new TextEncoder().encode(message).length;
  if (bytes > MOST) return `⚠ ${bytes} bytes: at most ${MOST} fit. Shorten it.`;
  if (bytes > STRONGEST) return `⚠ ${bytes} bytes: above ${STRONGEST}, it is lost sooner.`;
  return message.trim() ? `The message has ${bytes} of ${STRONGEST} bytes.` : "⚠ The message is empty.";
}

app.registerExtension({
  name: "AnchorMark.messages",

  setup() {
    keepCurrent(() => {
      for (const [, node] of everyNode()) if (NODES.includes(node.comfyClass)) setText(node, NAME, notice(node));
    });
  },

  nodeCreated(node) {
    if (NODES.includes(node.comfyClass)) addBox(node, NAME, 44).options.getMaxHeight = () => 44;
  },
});
