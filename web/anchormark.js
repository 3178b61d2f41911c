// Shows results, progress, warnings and errors. A result stays with its workflow for as long as that loads the same files.
import { app } from "../../scripts/app.js";
import "./messages.js"; // first, so that its line lies above the result
import { addBox, everyNode, keepCurrent, setText } from "./widgets.js";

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
const REPEAT = 10_000; // milliseconds within which the same sentence is not shown again

const runs = new Map(); // by the prompt's id: { workflow, sources, texts, starts }
const said = new Map();

function present() {
  const widgets = [...everyNode()].flatMap(([, node]) => node.widgets ?? []);
  const sources = JSON.stringify(widgets.filter(({ name }) => SOURCES.includes(name)).map(({ value }) => value));
  return { workflow: app.extensionManager.workflow.activeWorkflow, sources };
}

function runOf(id) {
  if (!runs.has(id)) runs.set(id, { ...present(), texts: {}, starts: {} });
  return runs.get(id);
}

function draw() {
  const { workflow, sources } = present();
  const run = [...runs.values()].findLast((each) => each.workflow === workflow && each.begun);
  for (const [id, node] of everyNode())
    if (BOXES[node.comfyClass]) setText(node, NAME, (run?.sources === sources && run.texts[id]) || "");
}

function toast(severity, detail) {
  if (Date.now() - said.get(detail) < REPEAT) return;
  said.set(detail, Date.now());
  app.extensionManager.toast.add({ severity, summary: "AnchorMark", detail, life: 30_000 });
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
    if (Array.isArray(output?.text)) Object.assign(run, { begun: true }).texts[node] = output.text.join("\n\n");
  },
  execution_interrupted: stopped,
  execution_error(run, { node_id, exception_type, exception_message }) {
    stopped(run);
    if (!/anchormark_core\./.test(exception_type)) return;
    toast("error", (run.texts[node_id] = exception_message.trim()));
  },
};

app.registerExtension({
  name: "AnchorMark.results",

  setup() {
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
    app.api.addEventListener("anchormark.warning", ({ detail }) => toast("warn", detail.text));
    app.api.addEventListener("anchormark.error", ({ detail }) => toast("error", detail.text));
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
    const { options } = addBox(node, NAME, ...BOXES[node.comfyClass]);
    if (WITH_FIGURE.includes(node.comfyClass)) options.getMaxHeight = options.getMinHeight;
  },
});
