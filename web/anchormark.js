// Shows results, progress, warnings and errors. A result stays with its workflow for as long as that loads the same files.
import { app } from "../../scripts/app.js";
import "./keys.js"; // first, so that its lines lie above the result
import { listErrorNotices, showNotice } from "./notices.js";
import { describeUnforeseen, isPlaced, listOutputs, reportProtection, savesUnforeseen } from "./protect-report.js";
import { addBox, findBoxElements, keepCurrent, listNodes, make, markBox, PROTECT, setText, walkNodes } from "./widgets.js";

const BOXES = {
  [PROTECT]: [170, "Run the workflow as usual. What was marked, and how, appears here."],
  AnchorMarkSeal: [150, "Seal's report appears here. With 'record' on, it keeps a small copy of each picture in your ledger."],
  AnchorMarkVerify: [190, "The verdict appears here."],
  AnchorMarkCalibrate: [116, "The report appears here."],
  AnchorMarkSweep: [116, "The verdicts appear here."],
  AnchorMarkStrengthMap: [64, "What the map shows appears here."],
  AnchorMarkDiagnose: [150, "The diagnosis appears here."],
  AnchorMarkBaselineDetect: [80, "The verdict appears here."],
  AnchorRegister: [140, "The correction appears here."],
  PayloadDecode: [140, "The verdict appears here."],
};
const SOURCES = ["image", "file", "video", "name"]; // the widgets of loaders, and a key's name
// These nodes have a figure, which gets the room that the box does not need.
const WITH_FIGURE = ["AnchorMarkDiagnose", "AnchorRegister", "PayloadDecode"];
const WIDGET_GAP = 4;
const NAME = "result";
const CANCELLED = "Cancelled.\nAny plot or picture shown is the previous run's.";
const SWITCHED_OFF = "This node is off, and protects nothing.";
const MARK = "data-anchormark-result";
// By a result's tone. The first line is the verdict. Nodes 2.0 pads its boxes itself, to make room for their labels.
const STYLE = `
textarea[${MARK}] { font-family: system-ui, sans-serif; line-height: 1.3; border-left: 4px solid var(--tone, transparent) }
textarea[${MARK}].comfy-multiline-input { padding: .3em .5em }
textarea[${MARK}][data-tone]::first-line { font-weight: 700 }
textarea[${MARK}][data-tone] { background: color-mix(in srgb, var(--tone) 22%, var(--comfy-input-bg)) }
[${MARK}][data-tone=plain] { --tone: #888 }
[${MARK}][data-tone=found] { --tone: #2e9e5b }
[${MARK}]:is([data-tone=likeness], [data-tone=cancelled]) { --tone: #e0a030 }
[${MARK}][data-tone=warning] { --tone: #d64545 }`;

const runs = new Map(); // by the prompt's id. See `getRun`

// Return the open workflow, and what it loads.
function describeWorkflow() {
  const widgets = listNodes().flatMap((node) => node.widgets ?? []);
  const sourceWidgets = widgets.filter((widget) => SOURCES.includes(widget.name));
  const sources = JSON.stringify(sourceWidgets.map((widget) => widget.value));
  return { workflow: app.extensionManager.workflow.activeWorkflow, sources };
}

function getRun(id) {
  const byNode = { texts: {}, tones: {}, results: {}, starts: {} };
  const course = { started: false, ended: false, succeeded: false, cancelled: false, failure: null, earlierErrors: [] };
  const protection = { isProtected: false, plan: null, planner: null, unforeseen: [] };
  if (!runs.has(id)) runs.set(id, { ...describeWorkflow(), ...byNode, ...course, ...protection });
  return runs.get(id);
}

function showResult(node, text, tone) {
  setText(node, NAME, text);
  for (const { dataset } of findBoxElements(node, NAME, MARK)) {
    if (text && tone) dataset.tone = tone;
    else delete dataset.tone;
  }
}

// Return a node's text and its tone.
function describeNode(id, node, run) {
  const isOn = node.mode === LiteGraph.ALWAYS;
  if (node.comfyClass === PROTECT && !isOn) return [SWITCHED_OFF, "warning"];
  if (node.comfyClass === PROTECT && run?.plan) return reportProtection(run);
  const text = run?.texts[id] || "";
  const isCutShort = run?.cancelled && !text && isOn;
  return isCutShort ? [CANCELLED, "cancelled"] : [text, run?.tones[id]];
}

function draw() {
  const { workflow, sources } = describeWorkflow();
  const latest = [...runs.values()].findLast((run) => run.workflow === workflow && run.started);
  const run = latest?.sources === sources ? latest : undefined;
  for (const [id, node] of walkNodes()) {
    if (!BOXES[node.comfyClass]) continue;
    showResult(node, ...describeNode(id, node, run));
  }
}

function formatDuration(seconds) {
  if (seconds === 1) return "1 second";
  return seconds < 100 ? `${seconds} seconds` : `${Math.round(seconds / 60)} minutes`;
}

// A search ends as soon as it reads the message, so the time is an upper limit.
function describeProgress(share, start) {
  const working = `Working: ${Math.floor(100 * share)}%.`;
  const seconds = (Date.now() - start.time) / 1000;
  const canEstimate = seconds > 1 && share > start.share + 0.02;
  if (!canEstimate) return working;
  const secondsLeft = Math.ceil((seconds * (1 - share)) / (share - start.share));
  return `${working} Up to about ${formatDuration(secondsLeft)} left.`;
}

// Return the tone that all results have, or else a warning if any has one.
function combineTones(tones) {
  if (!tones) return undefined;
  if (tones.every((tone) => tone === tones[0])) return tones[0];
  return tones.find((tone) => tone === "warning");
}

function clearProgress(run) {
  for (const id in run.starts) delete run.texts[id];
  run.starts = {};
}

// An error that came after the run was queued is about this run or a later one, and stays.
function dismissEarlierErrors(run) {
  for (const notice of run.earlierErrors) notice.remove();
}

// `shownAs` is the node on the canvas, where this one was made by it in the run.
function noteProtection(run, node, shownAs, output) {
  const [result] = output?.results ?? [];
  if (result?.passes) Object.assign(run, { isProtected: true, plan: result, planner: node });
  if (run.isProtected && savesUnforeseen(run.plan, node, output)) {
    run.unforeseen.push(shownAs);
    showNotice("error", describeUnforeseen(shownAs));
  }
}

// Under the setting, there is no Protect node on the canvas.
function announceProtection(run) {
  const isOnCanvas = [...walkNodes()].some(([id]) => id === run.planner);
  if (!isPlaced(run.planner) || isOnCanvas || !run.plan.outputs.some(({ by }) => by.length)) return;
  showNotice(run.plan.outputs.every(({ by }) => by.length) ? "done" : "warn", listOutputs(run).join(" "));
}

// A prompt that is refused never runs, so its cause is shown as a run of its own.
function showRefusal(error) {
  const refusals = Object.entries(error.response?.node_errors ?? {}).filter(([, { class_type }]) => class_type === PROTECT);
  for (const [id, { errors }] of refusals) {
    const run = Object.assign(getRun(Symbol()), { started: true });
    run.texts[id] = errors[0].details.replace(/^message - /, "");
    run.tones[id] = "warning";
  }
}

const EVENTS = {
  execution_start(run, { prompt_id }) {
    run.started = true;
    for (const [id, other] of runs) {
      if (id !== prompt_id && other.started && other.workflow === run.workflow) runs.delete(id);
    }
  },
  progress(run, { node, value, max }) {
    const share = value / max;
    run.starts[node] ??= { time: Date.now(), share };
    run.texts[node] = describeProgress(share, run.starts[node]);
  },
  executed(run, { node, display_node, output }) {
    delete run.starts[node];
    run.tones[node] = combineTones(output?.tone);
    run.results[node] = output?.results;
    noteProtection(run, node, display_node ?? node, output);
    if (!Array.isArray(output?.text)) return;
    run.started = true;
    run.texts[node] = output.text.join("\n\n");
  },
  execution_success(run) {
    run.ended = true;
    run.succeeded = true;
    dismissEarlierErrors(run);
    announceProtection(run);
  },
  execution_interrupted(run) {
    run.ended = true;
    run.cancelled = true;
    clearProgress(run);
  },
  execution_error(run, { node_id, node_type, exception_type, exception_message }) {
    clearProgress(run);
    const isOurs = /anchormark_core\./.test(exception_type) || isPlaced(node_id);
    const text = exception_message.trim();
    run.ended = true;
    run.failure = { node: node_id, text: isOurs ? text : `${node_type} (node ${node_id}) failed.` };
    if (!isOurs) return;
    run.tones[node_id] = "warning";
    run.texts[node_id] = text;
    showNotice("error", text);
  },
};

app.registerExtension({
  name: "AnchorMark.results",

  setup() {
    document.head.append(make("style", {}, STYLE));
    // The user may have moved on to another tab or picture by the time that a prompt runs.
    const queuePrompt = app.api.queuePrompt;
    app.api.queuePrompt = async function (...given) {
      const origin = describeWorkflow();
      const earlierErrors = listErrorNotices();
      const answer = await queuePrompt.apply(this, given).catch((error) => {
        showRefusal(error);
        throw error;
      });
      const run = Object.assign(getRun(answer.prompt_id), origin, { earlierErrors });
      run.isProtected ||= Object.values(given[1].output).some((node) => node.class_type === PROTECT);
      if (run.succeeded) dismissEarlierErrors(run); // a cached run can end before the answer arrives
      return answer;
    };
    for (const [name, handle] of Object.entries(EVENTS)) {
      app.api.addEventListener(name, ({ detail }) => {
        handle(getRun(detail.prompt_id), detail);
        if (name !== "progress") draw();
      });
    }
    app.api.addEventListener("anchormark.warning", ({ detail }) => showNotice("warn", detail.text));
    app.api.addEventListener("anchormark.error", ({ detail }) => showNotice("error", detail.text));
    keepCurrent(draw);
  },

  nodeCreated(node) {
    if (!node.constructor.category?.startsWith("AnchorMark")) return;
    // The classic canvas folds an expert setting away only if the widget itself says so.
    for (const widget of node.widgets ?? []) {
      if (!widget.options?.advanced) continue;
      widget.advanced = true;
      // Without this, a folded one leaves its room empty.
      widget.computeSize = () => [0, node.showAdvanced ? LiteGraph.NODE_WIDGET_HEIGHT : -WIDGET_GAP];
    }
    node.setSize([node.size[0], node.computeSize()[1]]);
    if (!BOXES[node.comfyClass]) return;
    const box = addBox(node, NAME, ...BOXES[node.comfyClass]);
    markBox(box, MARK);
    if (WITH_FIGURE.includes(node.comfyClass)) box.options.getMaxHeight = box.options.getMinHeight;
  },
});
