// Shows results, progress, warnings and errors. A result stays with its workflow for as long as that loads the same files.
import { app } from "../../scripts/app.js";
import "./messages.js"; // first, so that its line lies above the result
import { notice } from "./notices.js";
import { addBox, everyNode, keepCurrent, make, setText, widgetOf } from "./widgets.js";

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
const WITH_FIGURE = ["AnchorMarkDiagnose", "AnchorRegister", "PayloadDecode"]; // which gets the room that the box does not need
const WIDGET_GAP = 4;
const NAME = "result";
// By a result's tone. The first line is the verdict.
const STYLE = `
textarea.anchormark-result { font-family: system-ui, sans-serif; line-height: 1.3; padding: .3em .5em; border-left: 4px solid var(--tone, transparent) }
textarea.anchormark-result[data-tone]::first-line { font-weight: 700 }
textarea.anchormark-result[data-tone] { background: color-mix(in srgb, var(--tone) 22%, var(--comfy-input-bg)) }
.anchormark-result[data-tone=plain] { --tone: #888 }
.anchormark-result[data-tone=found] { --tone: #2e9e5b }
.anchormark-result[data-tone=likeness] { --tone: #e0a030 }
.anchormark-result[data-tone=warning] { --tone: #d64545 }`;

const runs = new Map(); // by the prompt's id: { workflow, sources, texts, tones, starts }

function present() {
  const widgets = [...everyNode()].flatMap(([, node]) => node.widgets ?? []);
  const sources = JSON.stringify(widgets.filter(({ name }) => SOURCES.includes(name)).map(({ value }) => value));
  return { workflow: app.extensionManager.workflow.activeWorkflow, sources };
}

function runOf(id) {
  if (!runs.has(id)) runs.set(id, { ...present(), texts: {}, tones: {}, starts: {} });
  return runs.get(id);
}

function draw() {
  const { workflow, sources } = present();
  const run = [...runs.values()].findLast((each) => each.workflow === workflow && each.begun);
  for (const [id, node] of everyNode()) {
    if (!BOXES[node.comfyClass]) continue;
    const text = (run?.sources === sources && run.texts[id]) || "";
    const dataset = widgetOf(node, NAME)?.element?.dataset ?? {};
    setText(node, NAME, text);
    if (text && run.tones[id]) dataset.tone = run.tones[id];
    else delete dataset.tone;
  }
}

// A search ends as soon as it reads the message, so the time is an upper limit.
function progressText(done, { time, share }) {
  const seconds = (Date.now() - time) / 1000;
  const left = Math.ceil((seconds * (1 - done)) / (done - share));
  const words = left < 100 ? `${left} second${left === 1 ? "" : "s"}` : `${Math.round(left / 60)} minutes`;
  return `Working: ${Math.floor(100 * done)}%.` + (seconds > 1 && done > share + 0.02 ? ` Up to about ${words} left.` : "");
}

function stopped(run) {
  for (const id in run.starts) delete run.texts[id];
}

const EVENTS = {
  execution_start(run, { prompt_id }) {
    run.begun = true;
    for (const [id, other] of runs) if (id !== prompt_id && other.begun && other.workflow === run.workflow) runs.delete(id);
  },
  progress(run, { node, value, max }) {
    run.texts[node] = progressText(value / max, (run.starts[node] ??= { time: Date.now(), share: value / max }));
  },
  executed(run, { node, output }) {
    delete run.starts[node];
    run.tones[node] = output?.tone?.every((each) => each === output.tone[0]) ? output.tone[0] : output?.tone?.find((each) => each === "warning");
    if (Array.isArray(output?.text)) Object.assign(run, { begun: true }).texts[node] = output.text.join("\n\n");
  },
  execution_interrupted: stopped,
  execution_error(run, { node_id, exception_type, exception_message }) {
    stopped(run);
    if (!/anchormark_core\./.test(exception_type)) return;
    run.tones[node_id] = "warning";
    notice("error", (run.texts[node_id] = exception_message.trim()));
  },
};

app.registerExtension({
  name: "AnchorMark.results",

  setup() {
    document.head.append(make("style", {}, STYLE));
    // The user may have moved on to another tab or picture by the time that a prompt runs.
    const queuePrompt = app.api.queuePrompt;
    app.api.queuePrompt = async function (...given) {
      const origin = present();
      const answer = await queuePrompt.apply(this, given);
      Object.assign(runOf(answer.prompt_id), origin);
      return answer;
    };
    for (const [name, handle] of Object.entries(EVENTS))
      app.api.addEventListener(name, ({ detail }) => {
        handle(runOf(detail.prompt_id), detail);
        if (name !== "progress") draw();
      });
    app.api.addEventListener("anchormark.warning", ({ detail }) => notice("warn", detail.text));
    app.api.addEventListener("anchormark.error", ({ detail }) => notice("error", detail.text));
    keepCurrent(draw);
  },

  nodeCreated(node) {
    if (!node.constructor.category?.startsWith("AnchorMark")) return;
    // The classic canvas folds an expert setting away only if the widget itself says so.
    for (const widget of node.widgets?.filter((each) => each.options?.advanced) ?? []) {
      widget.advanced = true;
      widget.computeSize = () => [0, node.showAdvanced ? LiteGraph.NODE_WIDGET_HEIGHT : -WIDGET_GAP]; // or it leaves its room empty
    }
    node.setSize([node.size[0], node.computeSize()[1]]);
    if (!BOXES[node.comfyClass]) return;
    const { options, element } = addBox(node, NAME, ...BOXES[node.comfyClass]);
    element.classList.add("anchormark-result");
    if (WITH_FIGURE.includes(node.comfyClass)) options.getMaxHeight = options.getMinHeight;
  },
});
