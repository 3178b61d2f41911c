// The ways from ComfyUI to the pages that seal files, check them and list the ledger.
import { app } from "../../scripts/app.js";
import "./anchormark.js"; // first, so that the button lies below the result
import { addButton } from "./widgets.js";

const opener = (place) => () => window.open(app.api.fileURL(`/anchormark/${place}`), "_blank");
const COMMANDS = [
  { id: "AnchorMark.seal", label: "Seal files", function: opener("seal") },
  { id: "AnchorMark.check", label: "Check files and make a report", function: opener("") },
  { id: "AnchorMark.ledger", label: "Open the ledger", function: opener("#ledger") },
];
const BUTTONS = { AnchorMarkVerify: [COMMANDS[1]], AnchorMarkSeal: [COMMANDS[0], COMMANDS[2]] };

app.registerExtension({
  name: "AnchorMark.page",
  commands: COMMANDS,
  menuCommands: [{ path: ["AnchorMark"], commands: COMMANDS.map(({ id }) => id) }],

  nodeCreated(node) {
    if (!BUTTONS[node.comfyClass]) return;
    for (const command of BUTTONS[node.comfyClass]) addButton(node, command.label, command.function);
    node.setSize([node.size[0], node.computeSize()[1]]);
  },
});
