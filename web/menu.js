// The AnchorMark menu, and the buttons on nodes that run the same commands.
import { app } from "../../scripts/app.js";
import "./anchormark.js"; // first, so that the buttons lie below the result
import { KeyDialog } from "./keys.js";
import { protectWorkflow } from "./protect.js";
import { openSetting } from "./protect-setting.js";
import { checkSetup } from "./setup-check.js";
import { addButton, PROTECT } from "./widgets.js";

const openPage = (place) => window.open(app.api.fileURL(`/anchormark/${place}`), "_blank");

const PROTECT_THIS = { id: "AnchorMark.protect", label: "Protect this workflow", function: protectWorkflow };
const PROTECT_ALL = { id: "AnchorMark.protectAll", label: "Protect every workflow", function: () => openSetting() };
const SETUP = { id: "AnchorMark.checkSetup", label: "Check my set-up", function: () => void checkSetup() };
const SEAL = { id: "AnchorMark.seal", label: "Seal files", function: () => openPage("seal") };
const CHECK = { id: "AnchorMark.check", label: "Check files and make a report", function: () => openPage("") };
const LEDGER = { id: "AnchorMark.ledger", label: "Open the ledger", function: () => openPage("ledger") };
const KEYS = { id: "AnchorMark.keys", label: "Watermark keys", function: () => new KeyDialog() };
const COMMANDS = [PROTECT_THIS, PROTECT_ALL, SETUP, SEAL, CHECK, LEDGER, KEYS];
const BUTTONS = { [PROTECT]: [SETUP], AnchorMarkVerify: [CHECK], AnchorMarkSeal: [SEAL, LEDGER] };

app.registerExtension({
  name: "AnchorMark.menu",
  commands: COMMANDS,
  menuCommands: [{ path: ["AnchorMark"], commands: COMMANDS.map(({ id }) => id) }],

  nodeCreated(node) {
    if (!BUTTONS[node.comfyClass]) return;
    for (const command of BUTTONS[node.comfyClass]) addButton(node, command.label, command.function);
    node.setSize([node.size[0], node.computeSize()[1]]);
  },
});
