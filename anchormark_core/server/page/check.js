// Starts the page for checking files, and handles its files, its key and the original.
import { askForJson } from "./api.js";
import { NO_ORIGINAL, addFile, canGoDeeper, model } from "./check-model.js";
import { cancelSearches, enqueue } from "./check-queue.js";
import { drawFiles, drawOriginal, drawSetup } from "./check-view.js";
import { offerClaim } from "./claim.js";
import { explainFailure, listenToRows, trackOpenDetails } from "./common-events.js";
import { clearFiles } from "./common-model.js";
import { byId } from "./dom.js";
import { offerLedger } from "./ledger.js";
import { takeFiles } from "./picking.js";

function clear() {
  clearFiles(model);
  model.notice = null;
  drawFiles();
}

function setOriginal(fields) {
  model.original = { ...NO_ORIGINAL, ...fields };
  drawOriginal();
}

function canGainFromOriginal({ next, result }) {
  if (next) return true;
  return Boolean(result) && !result.error && !result.ledger?.record;
}

// Files that were checked before are checked again with the original.
async function useOriginal(file) {
  setOriginal({ reading: true });
  try {
    const query = new URLSearchParams({ name: file.name, key: model.key });
    const answer = await askForJson(`original?${query}`, { method: "POST", body: file });
    setOriginal({ token: answer.original, name: file.name, message: answer.message });
  } catch (error) {
    setOriginal(NO_ORIGINAL);
    throw error;
  }
  const again = model.entries.filter(canGainFromOriginal);
  cancelSearches();
  enqueue(again, "quick");
}

function offerOriginal() {
  byId("choose-original").onclick = () => byId("original").click();
  byId("remove-original").onclick = () => setOriginal(NO_ORIGINAL);
  byId("original").onchange = explainFailure(model, async ({ target }) => {
    const [file] = target.files;
    target.value = "";
    if (file) await useOriginal(file);
    else setOriginal(NO_ORIGINAL);
  });
}

function offerChecking() {
  takeFiles(model, (picks) => enqueue(picks.map(addFile), "quick"));
  trackOpenDetails(model);
  listenToRows(model, "click", "button.deeper", (entry) => enqueue([entry], "deep"));
  byId("deeper").onclick = () => enqueue(model.entries.filter(canGoDeeper), "deep");
  byId("cancel").onclick = cancelSearches;
  byId("clear").onclick = clear;
  byId("key").onchange = ({ target }) => {
    model.key = target.value;
  };
}

async function start() {
  model.about = await askForJson("about");
  drawSetup();
  drawOriginal();
  drawFiles();
  offerChecking();
  offerClaim();
  if (model.about.public) return;
  offerLedger();
  offerOriginal();
}

explainFailure(model, start)();
