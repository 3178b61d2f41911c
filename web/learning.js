// The offer to learn a model that has no reader. Each step is a prompt, and its result holds the next.
import { app } from "../../scripts/app.js";
import { makeButton, Panel, queueAtFront } from "./panels.js";

const STEP = "anchormark-learn"; // the id of the node that reports

const panel = new Panel("anchormark-offer");
const declined = new Set(); // topics, until the page is loaded again
let busy = false;
let repeated; // the prompt that was queued again with the new reader

// Make offers again that were turned down.
export const reopenOffers = () => declined.clear();

// Return the step's result, or nothing if it was cancelled.
async function runStep(step) {
  const id = await queueAtFront(step);
  const { outputs, error } = await panel.follow(id, "learning this model", step.text);
  if (error) throw new Error(`${error.node_type} failed: ${error.exception_message}`);
  return outputs[STEP]?.results[0];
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
      return panel.show("failed", "no reader was made", step.text, panel.makeCloseButton());
    }
    if (step.prompt) repeated = await queueAtFront(step);
    const again = step.prompt ? "\nYour graph was queued again, with the same seed." : "";
    panel.show("learned", "this model is learned", step.text + again, panel.makeCloseButton());
  } catch (error) {
    const retryButton = makeButton("Try again", () => learn(offer), "main");
    panel.show("failed", "learning stopped", error.message, retryButton, panel.makeCloseButton());
  } finally {
    busy = false;
  }
}

function decline(offer) {
  declined.add(offer.topic);
  panel.close();
}

function showOffer(offer) {
  const how = `Learn it once, from your earlier ${offer.noun}s or else from about three unmarked runs of this graph.`;
  const learnButton = makeButton("Learn this model", () => learn(offer), "main");
  const declineButton = makeButton("Not now", () => decline(offer));
  panel.show("offered", "this model's mark cannot be read yet", `${offer.text}\n${how}`, learnButton, declineButton);
}

app.registerExtension({
  name: "AnchorMark.learning",

  setup() {
    app.api.addEventListener("anchormark.offer", ({ detail }) => {
      if (!busy && !declined.has(detail.topic) && detail.prompt_id !== repeated) showOffer(detail);
    });
  },
});
