// The offer to learn a model that has no reader. Each step is a prompt, and its result holds the next.
import { app } from "../../scripts/app.js";
import { stack } from "./notices.js";
import { make } from "./widgets.js";

const STEP = "anchormark-learn"; // the id of the node that reports
const FRONT = -1; // of the queue
const POLL_INTERVAL = 500; // milliseconds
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

const makeButton = (label, onclick, className = "") => make("button", { className, onclick }, label);
const makeCloseButton = () => makeButton("Close", () => panel.remove());

// Put a step at the front of the queue, and return its prompt's id.
async function queueStep({ prompt, workflow, targets }) {
  const answer = await app.api.queuePrompt(FRONT, { output: prompt, workflow }, { partialExecutionTargets: targets });
  return answer.prompt_id;
}

async function ask(path) {
  const response = await app.api.fetchApi(path);
  return response.json();
}

async function isQueued(id) {
  const { queue_running, queue_pending } = await ask("/queue");
  return [...queue_running, ...queue_pending].some(([, promptId]) => promptId === id);
}

// Return the step's result, or null if it was cancelled. Events can be missed, so the server is asked.
async function waitForResult(id) {
  while (await isQueued(id)) {
    await new Promise((resolve) => setTimeout(resolve, POLL_INTERVAL));
  }
  const histories = await ask(`/history/${id}`);
  const history = histories[id];
  if (!history) return null;
  const [, error] = history.status.messages.find(([kind]) => kind === "execution_error") ?? [];
  if (error) throw new Error(`${error.node_type} failed: ${error.exception_message}`);
  return history.outputs[STEP]?.results[0] ?? null;
}

async function runStep(step) {
  const id = await queueStep(step);
  const bar = make("progress", { max: 1, ariaLabel: "Progress" });

  function moveBar({ detail }) {
    if (detail.prompt_id === id) bar.value = detail.value / detail.max;
  }

  async function cancel() {
    await app.api.deleteItem("queue", id);
    await app.api.interrupt(id);
  }

  show("running", "learning this model", step.text, bar, makeButton("Cancel", cancel));
  app.api.addEventListener("progress", moveBar);
  try {
    return await waitForResult(id);
  } finally {
    app.api.removeEventListener("progress", moveBar);
  }
}

async function learn(offer) {
  if (busy) return;
  busy = true;
  try {
    let step = { state: "running", text: `Looking for your earlier ${offer.noun}s from this model.`, prompt: offer.prompt };
    while (step?.state === "running") step = await runStep(step);
    if (!step) return showOffer(offer);
    if (step.state === "failed") {
      if (step.final) declined.add(offer.topic); // otherwise the graph can be changed, and is offered again
      return show("failed", "no reader was made", step.text, makeCloseButton());
    }
    if (step.prompt) repeated = await queueStep(step);
    const again = step.prompt ? "\nYour graph was queued again, with the same seed." : "";
    show("learned", "this model is learned", step.text + again, makeCloseButton());
  } catch (error) {
    const retryButton = makeButton("Try again", () => learn(offer), "main");
    show("failed", "learning stopped", error.message, retryButton, makeCloseButton());
  } finally {
    busy = false;
  }
}

function decline(offer) {
  declined.add(offer.topic);
  panel.remove();
}

function showOffer(offer) {
  const how = `Learn it once, from your earlier ${offer.noun}s or else from about three unmarked runs of this graph.`;
  const learnButton = makeButton("Learn this model", () => learn(offer), "main");
  const declineButton = makeButton("Not now", () => decline(offer));
  show("offered", "this model's mark cannot be read yet", `${offer.text}\n${how}`, learnButton, declineButton);
}

app.registerExtension({
  name: "AnchorMark.learning",

  setup() {
    document.head.append(make("style", {}, STYLE));
    app.api.addEventListener("anchormark.offer", ({ detail }) => {
      if (!busy && !declined.has(detail.topic) && detail.prompt_id !== repeated) showOffer(detail);
    });
  },
});
