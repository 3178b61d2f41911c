// Starts the page for checking files, and handles its files, its key and its originals.
import { mayHoldAddresses, readAddresses } from "./addresses.js";
import { askForJson } from "./api.js";
import { offerReminder, refreshReminder } from "./backup.js";
import { clearCase, guardAgainstLeaving, keepEntries, keepFields, keepFilesOf, openCase, saveNow } from "./case.js";
import { addFile, canGoDeeper, canGoFurther, canRetry, findRecord, model, stampFile } from "./check-model.js";
import { advance, cancelSearches, enqueue } from "./check-queue.js";
import { ROWS_AT_ONCE, countShown, drawResults } from "./check-results-view.js";
import { drawEntry } from "./check-row-view.js";
import { drawFiles, drawSetup } from "./check-view.js";
import { offerClaim, recallClaim } from "./claim.js";
import { explainFailure, listenToRows, trackOpenDetails } from "./common-events.js";
import { addSkipped } from "./common-model.js";
import { byId } from "./dom.js";
import { addOriginal, removeOriginal, restsOn } from "./originals.js";
import { takeFiles } from "./picking.js";

const MANY_FILES = 20; // that are taken for a folder's, though they were picked one by one

const makeEmptyCase = () => ({
  entries: [],
  skipped: { names: [], open: false },
  originals: [],
  originalsAt: {},
  addressProblems: [],
  claim: { ...model.claim, found_at: "" },
  notice: null,
  isNoticeOutdated: false,
  evidenceNews: null,
  namesRecipients: false,
  shown: {},
});

async function clear() {
  const empty = makeEmptyCase();
  model.cleared = Object.fromEntries(Object.keys(empty).map((name) => [name, model[name]]));
  Object.assign(model, empty, { revision: model.revision + 1 });
  drawFiles();
  await clearCase();
}

async function undoClear() {
  Object.assign(model, model.cleared, { cleared: null });
  drawFiles();
  keepEntries(model.entries);
  keepFields();
  await keepFilesOf([...model.entries, ...model.originals]);
}

// A file that is dropped again keeps its row. It is searched again only if that may give more.
function deservesNewSearch({ next, result, retry, key, last, holdings }, search) {
  if (next) return false;
  if (!result || result.error || retry || key !== model.key) return true;
  if (last === "recorded" && result.message == null && search === "quick") return true;
  return holdings !== model.about.holdings && !findRecord(result);
}

// Return an entry for each pick.
function enterFiles(picks) {
  const known = new Map(model.entries.map((entry) => [entry.stamp, entry]));
  const entries = [];
  const added = [];
  for (const pick of picks) {
    const earlier = known.get(stampFile(pick.name, pick.file));
    const entry = earlier ? Object.assign(earlier, { file: pick.file }) : addFile(pick);
    entries.push(entry);
    drawEntry(entry);
    if (!earlier) added.push(entry);
  }
  keepEntries(added);
  return entries;
}

async function takeOthers(others, entries) {
  const used = await readAddresses(others.filter(mayHoldAddresses), entries);
  addSkipped(
    model,
    others.filter(({ name }) => !used.has(name)),
  );
  keepFields();
}

async function addPicks(picks, others) {
  if (!model.about.public) model.about = await askForJson("about"); // the ledger may have its first record by now
  const isFolder = picks.length >= MANY_FILES || picks.some(({ name }) => name.includes("/"));
  const search = isFolder && model.about.holdings ? "recorded" : "quick";
  const entries = enterFiles(picks);
  const due = entries.filter((entry) => deservesNewSearch(entry, search));
  for (const entry of due) entry.key = model.key;
  model.cleared = null;
  enqueue(due, ({ retry, last }) => retry ?? (last && last !== "recorded" ? "quick" : search));
  try {
    await Promise.all([keepFilesOf(entries), takeOthers(others, entries.length ? entries : model.entries)]);
  } finally {
    drawFiles();
    await saveNow();
  }
}

// What rested on an original that has gone is no longer known. What had no original may gain from a new one.
function checkAgain(removed, isOneAdded) {
  const outdated = model.entries.filter((entry) => restsOn(entry.result, removed));
  const mayGain = ({ next, result, file }) => next || (isOneAdded && file && result && !result.error && !result.ledger?.record);
  const again = new Set([...outdated, ...model.entries.filter(mayGain)]);
  for (const entry of outdated) entry.result = null;
  keepEntries(outdated, ["result"]);
  const canSift = model.about.holdings || model.originals.length;
  enqueue([...again], ({ next, last }) => ((next ?? last) === "recorded" && canSift ? "recorded" : "quick"));
}

function offerOriginals() {
  byId("choose-original").onclick = () => byId("original").click();
  byId("original").onchange = explainFailure(model, async ({ target }) => {
    const [file] = target.files;
    target.value = "";
    if (file) checkAgain(await addOriginal(file), true);
  });
  byId("originals").onclick = ({ target }) => {
    if (target.matches("button")) checkAgain(removeOriginal(target.value), false);
  };
}

// Each of these has a button in a row, and one for all rows.
const NEXT_STEPS = {
  retry: { applies: canRetry, chooseSearch: (entry) => entry.retry },
  further: { applies: canGoFurther, chooseSearch: () => "quick" },
  deeper: { applies: canGoDeeper, chooseSearch: () => "deep" },
};

function offerChecking() {
  takeFiles(model, (picks, others) => guardAgainstLeaving(() => addPicks(picks, others)), mayHoldAddresses);
  trackOpenDetails(model);
  for (const [name, { applies, chooseSearch }] of Object.entries(NEXT_STEPS)) {
    listenToRows(model, "click", `button.${name}`, (entry) => enqueue([entry].filter(applies), chooseSearch));
    byId(name).onclick = explainFailure(model, () => enqueue(model.entries.filter(applies), chooseSearch));
  }
  byId("results").addEventListener("click", ({ target }) => {
    if (!target.matches("button.more")) return;
    model.shown[target.value] = countShown(target.value) + 4 * ROWS_AT_ONCE;
    drawResults();
  });
  byId("cancel").onclick = () => cancelSearches();
  byId("clear").onclick = explainFailure(model, ({ detail: clicks }) => clicks < 2 && clear()); // it takes Cancel's place
  byId("undo-clear").onclick = explainFailure(model, undoClear);
  byId("key").onchange = ({ target }) => {
    model.key = target.value;
    keepFields(["key"]);
  };
}

async function start() {
  model.about = await askForJson("about");
  if (location.hash === "#ledger" && !model.about.public) return location.replace("ledger"); // where it once was
  recallClaim();
  await openCase();
  if (!(model.key in model.about.keys)) model.key = "";
  offerChecking();
  offerClaim();
  drawSetup();
  drawFiles();
  cancelSearches(model.entries.filter((entry) => !entry.file));
  advance();
  if (model.about.public) return;
  offerOriginals();
  offerReminder(model);
  refreshReminder(model).catch(console.warn);
}

explainFailure(model, start)();
