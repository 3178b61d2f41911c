// The offer to learn a model that has no reader. Each step is a prompt, and its result holds the next.
import { app } from "../../scripts/app.js";
import { stack } from "./notices.js";
import { make } from "./widgets.js";

const STEP = "anchormark-learn"; // the id of the node that reports
const FRONT = -1; // of the queue
const STYLE = `
.anchormark-offer[data-state=running] { border-left-color: #1b6ad6 }
.anchormark-offer[data-state=learned] { border-left-color: #2e9e5b }
.anchormark-offer[data-state=failed] { border-left-color: #d64545 }
.anchormark-offer h2 { margin: 0; font-size: 1.05rem }
.anchormark-offer p { margin: .4rem 0 .7rem; white-space: pre-line }
.anchormark-offer progress { display: block; width: 100%; margin-bottom: .7rem }
.anchormark-offer button { margin-right: .5rem }
.anchormark-offer button.main { color: #fff; background: #1b6ad6 }`;

const panel = make("section", { className: "anchormark-offer", role: "status" });
const declined = new Set(); // topics, until the page is loaded again
let busy = false;
let repeated; // the prompt that was queued again with the new reader

function show(state, title, text, ...controls) {
  panel.dataset.state = state;
  panel.replaceChildren(make("h2", {}, `AnchorMark: ${title}`), make("p", {}, text), ...controls);
  stack.append(panel);
}

const button = (label, onclick, className = "") => make("button", { className, onclick }, label);
const closeButton = () => button("Close", () => panel.remove());
const queue = (place, { prompt, workflow, targets }) =>
  app.api.queuePrompt(place, { output: prompt, workflow }, { partialExecutionTargets: targets });

// The step's result, or null if it was cancelled. Events can be missed, so the server is asked.
async function resultOf(id) {
  const ask = async (path) => (await app.api.fetchApi(path)).json();
  for (;;) {
    const { queue_running, queue_pending } = await ask("/queue");
    if (![...queue_running, ...queue_pending].some((each) => each[1] === id)) break;
    await new Promise((resolve) => setTimeout(resolve, 500));
  }
  const history = (await ask(`/history/${id}`))[id];
  const [, error] = history?.status.messages.find(([kind]) => kind === "execution_error") ?? [];
  if (error) throw new Error(`${error.node_type} failed: ${error.exception_message}`);
  return history?.outputs[STEP]?.results[0] ?? null;
}

async function run(step) {
  const id = (await queue(FRONT, step)).prompt_id;
  const bar = make("progress", { max: 1, ariaLabel: "Progress" });
  const moved = ({ detail }) => detail.prompt_id === id && (bar.value = detail.value / detail.max);
  const cancel = async () => {
    await app.api.deleteItem("queue", id);
    await app.api.interrupt(id);
  };
  show("running", "learning this model", step.text, bar, button("Cancel", cancel));
  app.api.addEventListener("progress", moved);
  try {
    return await resultOf(id);
  } finally {
    app.api.removeEventListener("progress", moved);
  }
}

async function learn(offer) {
  if (busy) return;
  busy = true;
  try {
    let step = { state: "running", text: `Looking for your earlier ${offer.noun}s from this model.`, prompt: offer.prompt };
    while (step?.state === "running") step = await run(step);
    if (!step) return present(offer);
    if (step.state === "failed") {
      if (step.final) declined.add(offer.topic); // otherwise the graph can be changed, and is offered again
      return show("failed", "no reader was made", step.text, closeButton());
    }
    if (step.prompt) repeated = (await queue(FRONT, step)).prompt_id;
    const again = step.prompt ? "\nYour graph was queued again, with the same seed." : "";
    show("learned", "this model is learned", step.text + again, closeButton());
  } catch (error) {
    show("failed", "learning stopped", error.message, button("Try again", () => learn(offer), "main"), closeButton());
  } finally {
    busy = false;
  }
}

function present(offer) {
  const how = `Learn it once, from your earlier ${offer.noun}s or else from about three unmarked runs of this graph.`;
  const decline = () => {
    declined.add(offer.topic);
    panel.remove();
  };
  const buttons = [button("Learn this model", () => learn(offer), "main"), button("Not now", decline)];
  show("offered", "this model's mark cannot be read yet", `${offer.text}\n${how}`, ...buttons);
}

app.registerExtension({
  name: "AnchorMark.learning",

  setup() {
    document.head.append(make("style", {}, STYLE));
    app.api.addEventListener("anchormark.offer", ({ detail }) => {
      if (!busy && !declined.has(detail.topic) && detail.prompt_id !== repeated) present(detail);
    });
  },
});
