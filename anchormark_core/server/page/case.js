// Keeps the case until it is cleared: results, addresses and words on the server, and the files in the browser.
import { Refusal, ask, send } from "./api.js";
import { model } from "./check-model.js";
import { drawCaseProblem } from "./check-view.js";
import { keepFiles, removeAllFiles, restoreFiles } from "./file-store.js";

const DELAY = 300; // milliseconds for which changes gather
const RETRY_DELAY = 5000;
const BATCH_CHARACTERS = 2 ** 22;
const LAST_BYTES = 60_000; // that a browser still sends for a page which is closing
const TAKEN_OVER = 409;
const NO_FILES = "This browser could not keep a copy of every file. After a reload, drop them again to go on searching.";
// What is kept, of the model and of each entry. docs/format.md describes these fields.
const MODEL_FIELDS = ["key", "claim", "originals", "originalsAt", "addressProblems", "skipped"];
export const SEARCH_FIELDS = ["key", "next", "retry", "failure"];
export const RESULT_FIELDS = [...SEARCH_FIELDS, "last", "holdings", "result"];
export const USER_FIELDS = ["included", "foundAt", "originalAt", "typed"];
const ENTRY_FIELDS = ["name", "stamp", ...RESULT_FIELDS, ...USER_FIELDS];

let holder = null; // the server's token for this page, if the case is kept
let changedEntries = new Map(); // the names of each entry's fields that the server lacks
let changedFields = new Set();
let timer = null;
let turn = Promise.resolve(); // requests go one after another, so that none overtakes a later change
let unfinished = 0; // steps that a reload would cut short
let generation = 0; // counts the clearings

const pick = (object, names) => Object.fromEntries([...names].map((name) => [name, object[name]]));
const withoutFiles = (name, value) => (value instanceof Blob ? undefined : value);
const makePatch = ([entry, names]) => pick(entry, ["id", ...names]);
const makeBody = (entries, fields) => JSON.stringify({ holder, entries, fields: pick(model, fields) }, withoutFiles);
const hasChanges = () => changedEntries.size + changedFields.size > 0 && !model.isTakenOver;

function setProblem(error) {
  model.caseProblem = error && error.message;
  model.isTakenOver = error instanceof Refusal && error.status === TAKEN_OVER;
  drawCaseProblem();
}

// The browser warns of leaving until `work` is done.
export async function guardAgainstLeaving(work) {
  unfinished += 1;
  try {
    return await work();
  } finally {
    unfinished -= 1;
  }
}

function takeBatch() {
  const batch = [];
  let characters = 0;
  for (const change of changedEntries) {
    if (characters > BATCH_CHARACTERS) break;
    characters += JSON.stringify(makePatch(change)).length;
    batch.push(change);
    changedEntries.delete(change[0]);
  }
  return batch;
}

async function saveBatch() {
  const started = generation;
  const batch = takeBatch();
  const fields = [...changedFields];
  changedFields.clear();
  try {
    await ask("case/save", { method: "POST", body: makeBody(batch.map(makePatch), fields) });
    if (model.caseProblem !== NO_FILES) setProblem(null);
  } catch (error) {
    if (generation !== started) return;
    for (const [entry, names] of batch) keepEntries([entry], names);
    keepFields(fields);
    throw error;
  }
}

async function saveChanges() {
  let delay = DELAY;
  try {
    while (hasChanges()) await saveBatch();
  } catch (error) {
    setProblem(error);
    delay = RETRY_DELAY;
  }
  timer = null;
  saveSoon(delay);
}

function saveSoon(delay) {
  if (timer === null && hasChanges()) timer = setTimeout(() => (turn = turn.then(saveChanges)), delay);
}

export function keepEntries(entries, names = ENTRY_FIELDS) {
  if (!holder) return;
  for (const entry of entries) changedEntries.set(entry, new Set([...(changedEntries.get(entry) ?? []), ...names]));
  saveSoon(DELAY);
}

export function keepFields(names = MODEL_FIELDS) {
  if (!holder) return;
  for (const name of names) changedFields.add(name);
  saveSoon(DELAY);
}

// Return once the server has been asked to keep all that has changed.
export function saveNow() {
  turn = turn.then(async () => {
    clearTimeout(timer);
    await saveChanges();
  });
  return turn;
}

// Keep the files of some entries or originals.
export async function keepFilesOf(holders) {
  if (!holder) return;
  const started = generation;
  const isWhole = await guardAgainstLeaving(() => keepFiles(holders, () => generation === started));
  if (!isWhole) setProblem(new Error(NO_FILES));
}

export async function clearCase() {
  if (!holder) return;
  generation += 1;
  changedEntries = new Map();
  changedFields = new Set();
  const cleared = turn.then(() => send("case/clear", { holder }));
  turn = cleared.catch(() => {});
  await guardAgainstLeaving(() => Promise.all([cleared, removeAllFiles()]));
  setProblem(null);
}

// If the last changes are too large to send, the results are left out. Their files are then searched again.
function saveWhileClosing() {
  if (!hasChanges()) return;
  const all = [...changedEntries].map(makePatch);
  const typed = all.map((patch) => pick(patch, ["id", ...USER_FIELDS]));
  const bodies = [all, typed, []].map((entries) => new Blob([makeBody(entries, changedFields)]));
  const body = bodies.find((candidate) => candidate.size < LAST_BYTES);
  if (body) fetch("api/case/save", { method: "POST", body, keepalive: true });
}

function warnOfLeaving(event) {
  const isKept = holder && !unfinished && !model.caseProblem;
  if (!isKept && model.entries.length && !model.isTakenOver) event.preventDefault();
}

export async function openCase() {
  window.addEventListener("beforeunload", warnOfLeaving);
  if (!model.about.keeps_case) return;
  try {
    const kept = await (await send("case/open", {})).json();
    holder = kept.holder;
    for (const name of MODEL_FIELDS) model[name] = kept.fields[name] ?? model[name];
    model.entries = kept.entries.filter((entry) => entry.stamp).map((entry) => ({ ...entry, running: false }));
  } catch (error) {
    setProblem(error);
    return;
  }
  window.addEventListener("pagehide", saveWhileClosing);
  window.addEventListener("pageshow", ({ persisted }) => persisted && location.reload()); // another tab may hold it now
  await restoreFiles([...model.entries, ...model.originals]);
}
