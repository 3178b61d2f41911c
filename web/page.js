// The ways from ComfyUI to the pages that seal files, check them and list the ledger.
import { app } from "../../scripts/app.js";
import "./anchormark.js"; // first, so that the button lies below the result
import { addButton } from "./widgets.js";

const openPage = (place) => window.open(app.api.fileURL(`/anchormark/${place}`), "_blank");

const SEAL = { id: "AnchorMark.seal", label: "Seal files", function: () => openPage("seal") };
const CHECK = { id: "AnchorMark.check", label: "Check files and make a report", function: () => openPage("") };
const LEDGER = { id: "AnchorMark.ledger", label: "Open the ledger", function: () => openPage("#ledger") };
const COMMANDS = [SEAL, CHECK, LEDGER];
const BUTTONS = { AnchorMarkVerify: [CHECK], AnchorMarkSeal: [SEAL, LEDGER] };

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
