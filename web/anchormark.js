// Shows results, progress, warnings and errors. A result stays with its workflow for as long as that loads the same files.
import { app } from "../../scripts/app.js";
import "./messages.js"; // first, so that its line lies above the result
import { listErrorNotices, showNotice } from "./notices.js";
import { addBox, findBoxElements, keepCurrent, listNodes, make, markBox, setText, walkNodes } from "./widgets.js";

const BOXES = {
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

const runs = new Map(); // by the prompt's id: { workflow, sources, started, succeeded, cancelled, texts, tones, starts, earlierErrors }

// Return the open workflow, and what it loads.
function describeWorkflow() {
  const widgets = listNodes().flatMap((node) => node.widgets ?? []);
  const sourceWidgets = widgets.filter((widget) => SOURCES.includes(widget.name));
  const sources = JSON.stringify(sourceWidgets.map((widget) => widget.value));
  return { workflow: app.extensionManager.workflow.activeWorkflow, sources };
}

function getRun(id) {
  if (!runs.has(id)) runs.set(id, { ...describeWorkflow(), texts: {}, tones: {}, starts: {}, earlierErrors: [] });
  return runs.get(id);
}

function showResult(node, text, tone) {
  setText(node, NAME, text);
  for (const { dataset } of findBoxElements(node, NAME, MARK)) {
    if (text && tone) dataset.tone = tone;
    else delete dataset.tone;
  }
}

function draw() {
  const { workflow, sources } = describeWorkflow();
  const latest = [...runs.values()].findLast((run) => run.workflow === workflow && run.started);
  const run = latest?.sources === sources ? latest : undefined;
  for (const [id, node] of walkNodes()) {
    if (!BOXES[node.comfyClass]) continue;
    const text = run?.texts[id] || "";
    const isCutShort = run?.cancelled && !text && node.mode === LiteGraph.ALWAYS;
    if (isCutShort) showResult(node, CANCELLED, "cancelled");
    else showResult(node, text, run?.tones[id]);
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
}

// An error that came after the run was queued is about this run or a later one, and stays.
function dismissEarlierErrors(run) {
  for (const notice of run.earlierErrors) notice.remove();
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
  executed(run, { node, output }) {
    delete run.starts[node];
    run.tones[node] = combineTones(output?.tone);
    if (!Array.isArray(output?.text)) return;
    run.started = true;
    run.texts[node] = output.text.join("\n\n");
  },
  execution_success(run) {
    run.succeeded = true;
    dismissEarlierErrors(run);
  },
  execution_interrupted(run) {
    run.cancelled = true;
    clearProgress(run);
  },
  execution_error(run, { node_id, exception_type, exception_message }) {
    clearProgress(run);
    if (!/anchormark_core\./.test(exception_type)) return;
    run.tones[node_id] = "warning";
    run.texts[node_id] = exception_message.trim();
    showNotice("error", run.texts[node_id]);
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
      const answer = await queuePrompt.apply(this, given);
      const run = Object.assign(getRun(answer.prompt_id), origin, { earlierErrors });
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
