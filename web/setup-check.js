// Check my set-up. The server turns a prompt that has our checking node into a run that saves nothing.
import { app } from "../../scripts/app.js";
import { chooseKeyName, KeyDialog } from "./keys.js";
import { reopenOffers } from "./learning.js";
import { ASK } from "./messages.js";
import { makeButton, Panel, queueAtFront } from "./panels.js";
import { make, PROTECT } from "./widgets.js";

// the ids of the two nodes that report
const COMPUTER = "anchormark-check-computer";
const OUTPUT = "anchormark-check-output";
const TRIAL_MESSAGE = "set-up check";
const RUNNING = "Running your workflow, and reading edited copies of its output. Nothing is saved.";
const SAFE = "The report holds no key, message, prompt, picture or path, so you can paste it into a bug report.";

const panel = new Panel("anchormark-setup");
let busy = false;

function makeReportControls(report) {
  const box = make("textarea", { value: report, readOnly: true, ariaLabel: "Report" });

  // The newer clipboard is missing where ComfyUI is reached over plain HTTP.
  async function copy({ target }) {
    box.select();
    const copied = await navigator.clipboard?.writeText(report).then(() => true, () => false);
    target.textContent = copied || document.execCommand("copy") ? "Copied" : "Press Ctrl+C to copy";
  }

  return [box, makeButton("Copy the report", copy, "main"), panel.makeCloseButton()];
}

// An error's own text may hold a path, so it stays out of the report.
function showOutcome({ outputs, error }) {
  const lines = [COMPUTER, OUTPUT].flatMap((id) => outputs[id]?.text ?? []);
  const result = outputs[OUTPUT]?.results[0];
  if (error) {
    const failure = `The run failed in ${error.node_type}, with ${error.exception_type.split(".").at(-1)}.`;
    const controls = makeReportControls([...lines, failure].join("\n"));
    panel.show("failed", "the check failed", `${error.node_type}: ${error.exception_message.trim()}\n${SAFE}`, ...controls);
  } else if (result) {
    const state = result.has_noise_mark && result.all_read ? "passed" : "doubtful";
    panel.show(state, "your set-up", `${result.summary}\n${SAFE}`, ...makeReportControls(lines.join("\n")));
  } else {
    panel.close(); // it was cancelled
  }
}

function describeRefusal(error) {
  const nodeErrors = Object.values(error.response?.node_errors ?? {});
  const causes = nodeErrors.flatMap(({ class_type, errors }) => errors.map(({ details }) => `${class_type}: ${details}`));
  return causes.join("\n") || error.response?.error?.message || error.message;
}

// `start` returns the prompt's id, or nothing.
async function runCheck(start) {
  if (busy) return;
  busy = true;
  try {
    const id = await start();
    if (id) showOutcome(await panel.follow(id, "checking your set-up", RUNNING));
  } catch (error) {
    panel.show("failed", "the check did not start", describeRefusal(error), panel.makeCloseButton());
  } finally {
    busy = false;
  }
}

// A workflow that is not protected yet is checked as it would be.
async function queueCheck() {
  const keyName = await chooseKeyName();
  if (!keyName) return void new KeyDialog();
  const { output: prompt, workflow } = await app.graphToPrompt();
  if (!Object.values(prompt).some((node) => node.class_type === PROTECT)) {
    prompt["anchormark-protect"] = { class_type: PROTECT, inputs: { key_name: keyName, message: ASK } };
  }
  for (const { class_type, inputs } of Object.values(prompt)) {
    if (class_type?.startsWith("AnchorMark") && inputs.message === ASK) inputs.message = TRIAL_MESSAGE;
  }
  prompt[COMPUTER] = { class_type: "AnchorMarkCheckSetup", inputs: {} };
  reopenOffers();
  return queueAtFront({ prompt, workflow });
}

export const checkSetup = () => runCheck(queueCheck);

app.registerExtension({
  name: "AnchorMark.setupCheck",

  setup() {
    // Learning a model queues the check again.
    app.api.addEventListener("executed", ({ detail }) => detail.node === COMPUTER && runCheck(() => detail.prompt_id));
  },
});
