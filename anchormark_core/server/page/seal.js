// Starts the page for sealing files, and handles its choices, its files and their downloads.
import { askForJson } from "./api.js";
import { offerReminder, refreshReminder } from "./backup.js";
import { explainFailure, listenToRows, trackOpenDetails } from "./common-events.js";
import { addSkipped } from "./common-model.js";
import { drawSkipped } from "./common-view.js";
import { drawComparison } from "./comparison-view.js";
import { clearCopies, hasUnsavedCopies, offerCopies } from "./copies.js";
import { byId, saveFile } from "./dom.js";
import { takeFiles } from "./picking.js";
import { checkPublishing, offerPublishing } from "./publishing.js";
import { confirmReceipt, offerUnreceived, withdrawRecords } from "./receipts.js";
import { MAX_MESSAGE_BYTES, addFile, countMessageBytes, hasUnsaved, isExample, listInState, model } from "./seal-model.js";
import { cancelSealing, sealDueFiles } from "./seal-queue.js";
import { drawChoices, drawEntry, drawFiles, drawSetup, drawSummary } from "./seal-view.js";
import { recall, remember } from "./storage.js";
import { NO_KEY } from "./words.js";
import { buildZip, safePath } from "./zip.js";

function choose(fields) {
  Object.assign(model.choices, fields);
  drawChoices();
}

// A message belongs to its key. One that was typed here stays when the key is changed, and one that was recalled does not.
function chooseKey(key) {
  const { message } = model.choices;
  if (message && message !== model.recalledMessage) {
    choose({ key });
    return;
  }
  model.recalledMessage = recall(`message.${key}`);
  choose({ key, message: model.recalledMessage });
}

function findMessageProblem() {
  if (!model.choices.message) return "Type the message to hide, such as your name.";
  if (isExample()) return "That message is only an example. Type your own, since it cannot be changed later.";
  if (countMessageBytes() > MAX_MESSAGE_BYTES) return `Shorten the message to ${MAX_MESSAGE_BYTES} bytes.`;
  return null;
}

async function checkChoices() {
  choose({ message: model.choices.message.trim() });
  const problem = findMessageProblem();
  if (problem) {
    byId("message").focus();
    throw new Error(problem);
  }
  const { key, message } = model.choices;
  remember("key", key);
  remember(`message.${key}`, message);
  await checkPublishing();
}

async function submit(event) {
  event.preventDefault();
  await checkChoices();
  if (model.sealing) return; // a second click came meanwhile
  await sealDueFiles();
  await refreshReminder(model);
}

function addPicks(picks, others) {
  addSkipped(model, others);
  drawSkipped(model);
  for (const pick of picks) drawEntry(addFile(pick));
  drawSummary();
  if (!model.choices.message) byId("message").focus();
}

async function clear({ detail: clicks }) {
  if (clicks > 1) return; // it takes Cancel's place
  const unsaved = listInState("sealed").filter((entry) => !entry.saved);
  const records = unsaved.some((entry) => entry.result.record) ? ", and their new records in the ledger" : "";
  if ((unsaved.length || hasUnsavedCopies()) && !confirm(`Some sealed files have not been downloaded. Clear them${records}?`))
    return;
  await withdrawRecords(unsaved);
  clearCopies();
  model.entries = [];
  model.skipped.names = [];
  drawFiles();
  await refreshReminder(model);
}

function compare(id) {
  model.comparedId = id;
  drawComparison();
}

async function downloadEntry(entry) {
  const name = safePath(entry.name).split("/").at(-1);
  saveFile(entry.blob, name);
  await confirmReceipt([entry]);
}

async function downloadZip({ detail: clicks }) {
  if (clicks > 1) return; // a small zip is ready before the second click of a double click
  const sealed = listInState("sealed");
  model.zipping = true;
  drawSummary();
  try {
    saveFile(await buildZip(sealed), "sealed.zip");
    await confirmReceipt(sealed);
  } finally {
    model.zipping = false;
    drawSummary();
  }
}

function offerChoices(keyNames) {
  // The user, or the browser after a reload, may have filled the form in already.
  model.choices.message = byId("message").value;
  model.choices.strength = byId("strength").value;
  model.choices.record = model.about.records && byId("record").checked && recall("record") !== "no";
  const preferred = [recall("key"), "my-key", keyNames[0]];
  chooseKey(preferred.find((name) => keyNames.includes(name)));
  byId("key").onchange = ({ target }) => chooseKey(target.value);
  byId("message").oninput = ({ target }) => choose({ message: target.value });
  byId("strength").onchange = ({ target }) => choose({ strength: target.value });
  byId("record").onchange = ({ target }) => {
    remember("record", target.checked ? "yes" : "no");
    choose({ record: target.checked });
  };
}

function offerFiles() {
  takeFiles(model, addPicks);
  trackOpenDetails(model);
  listenToRows(model, "click", "button.download", explainFailure(model, downloadEntry));
  listenToRows(model, "click", "button.compare", (entry) => compare(entry.id));
  byId("close").onclick = () => compare(null);
  byId("comparison").onclose = () => compare(null);
  byId("zip").onclick = explainFailure(model, downloadZip);
  byId("cancel").onclick = cancelSealing;
  byId("clear").onclick = explainFailure(model, clear);
  window.addEventListener("beforeunload", (event) => {
    if (model.sealing || model.selling.isCopying || hasUnsaved()) event.preventDefault();
  });
}

async function start() {
  byId("choices").onsubmit = explainFailure(model, submit);
  model.about = await askForJson("about");
  const keyNames = Object.keys(model.about.keys);
  if (!keyNames.length) throw new Error([...model.about.key_problems, NO_KEY].join(" "));
  drawSetup();
  drawFiles();
  offerChoices(keyNames);
  offerFiles();
  offerCopies(checkChoices);
  offerUnreceived();
  offerReminder(model);
  await offerPublishing();
  await refreshReminder(model);
}

explainFailure(model, start)();
