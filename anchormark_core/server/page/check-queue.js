// Runs the searches that are due. After the quick search, a file that gave no message gets the full one.
import { NoAnswer, Refusal, askForJson, isServerUp, refuseUnsendable } from "./api.js";
import { warnOfLedger } from "./backup.js";
import { RESULT_FIELDS, SEARCH_FIELDS, keepEntries } from "./case.js";
import { lacksMessage, model, outdateNotice, wasSifted } from "./check-model.js";
import { drawEntry } from "./check-row-view.js";
import { drawSoon, drawSummary } from "./check-view.js";
import { drawProblem } from "./common-view.js";
import { make } from "./dom.js";
import { resendOriginals } from "./originals.js";
import { countAtOnce, noteSearch } from "./time-left.js";
import { describeCause } from "./words.js";

const SEARCHES = ["quick", "recorded", "full", "deep"]; // in the order in which they get their turn
const THUMBNAIL_PIXELS = 384; // of the longer side
const THUMBNAIL_QUALITY = 0.8;
const ORIGINAL_GONE = 410;
const SERVER_GONE = "The server no longer answers. Once it runs again, press Try again.";

const requests = new Map(); // the AbortController of each entry that is being searched

// A public server sends no pictures back.
async function makeExhibits(file) {
  const bitmap = await createImageBitmap(file).catch(() => null);
  if (!bitmap) return undefined;
  const longerSide = Math.max(bitmap.width, bitmap.height);
  const factor = Math.min(THUMBNAIL_PIXELS / longerSide, 1);
  const width = Math.ceil(bitmap.width * factor);
  const height = Math.ceil(bitmap.height * factor);
  const canvas = make("canvas", { width, height });
  canvas.getContext("2d").drawImage(bitmap, 0, 0, width, height);
  bitmap.close();
  return { pictures: { "The file as found": canvas.toDataURL("image/jpeg", THUMBNAIL_QUALITY) } };
}

function askToVerify({ name, file, next, key }, signal) {
  const query = new URLSearchParams({ name, key, search: next, exhibits: 1 });
  for (const { token } of model.originals) query.append("original", token);
  return askForJson(`verify?${query}`, { method: "POST", body: file, signal });
}

async function fetchResult(entry, signal) {
  refuseUnsendable(entry.file, model.about.limits);
  const { ledger_notice, ...answer } = await askToVerify(entry, signal).catch(async (error) => {
    if (!(error instanceof Refusal && error.status === ORIGINAL_GONE)) throw error;
    await resendOriginals();
    return askToVerify(entry, signal);
  });
  if (ledger_notice) warnOfLedger(model, ledger_notice);
  const exhibits = model.about.public ? await makeExhibits(entry.file) : answer.exhibits;
  return { image: entry.name, ...answer, exhibits };
}

function takeResult(entry, result, seconds) {
  const search = entry.next;
  entry.result = result;
  entry.last = search;
  entry.holdings = model.about.holdings;
  entry.next = search === "quick" && lacksMessage(result) ? "full" : null;
  noteSearch(search, seconds, Boolean(entry.next));
  if (!wasSifted(entry)) outdateNotice();
}

// An answer that an earlier search gave still stands.
function takeFailure(entry, error) {
  if (entry.result && !entry.result.error) entry.failure = describeCause(error.message, entry.name);
  else entry.result = { image: entry.name, error: error.message };
  entry.retry = entry.next;
  entry.next = null;
}

// Every other file would fail too.
function stopWithoutServer() {
  cancelSearches();
  model.problem = SERVER_GONE;
  drawProblem(model);
}

async function checkEntry(entry) {
  const request = new AbortController();
  const started = performance.now();
  requests.set(entry, request);
  entry.running = true;
  drawEntry(entry);
  try {
    const result = await fetchResult(entry, request.signal);
    if (request.signal.aborted) return;
    takeResult(entry, result, (performance.now() - started) / 1000);
  } catch (error) {
    if (error instanceof NoAnswer && !request.signal.aborted && !(await isServerUp())) stopWithoutServer();
    if (request.signal.aborted) return;
    takeFailure(entry, error);
  }
  requests.delete(entry);
  entry.running = false;
  keepEntries([entry], RESULT_FIELDS);
  drawEntry(entry);
  advance();
}

function findDue() {
  for (const search of SEARCHES) {
    const due = model.entries.find((entry) => entry.next === search && !entry.running);
    if (due) return due;
  }
  return null;
}

// Start as many of the due searches as may run at once.
export function advance() {
  let due = findDue();
  while (due && requests.size < countAtOnce(due.next) && !model.isTakenOver) {
    checkEntry(due);
    due = findDue();
  }
  drawSoon();
}

function stop(entry) {
  requests.get(entry)?.abort();
  requests.delete(entry);
  entry.running = false;
}

// `chooseSearch` gives each entry's search. One that is running starts again.
export function enqueue(entries, chooseSearch) {
  for (const entry of entries) {
    stop(entry);
    entry.next = chooseSearch(entry);
    entry.retry = null;
    entry.failure = null;
    entry.detailsOpen = false;
    drawEntry(entry);
  }
  keepEntries(entries, SEARCH_FIELDS);
  if (entries.some((entry) => entry.result)) outdateNotice();
  advance();
  drawSummary();
}

export function cancelSearches(entries = model.entries) {
  const due = entries.filter((entry) => entry.next);
  for (const entry of due) {
    stop(entry);
    entry.retry = entry.next;
    entry.next = null;
    drawEntry(entry);
  }
  keepEntries(due, SEARCH_FIELDS);
  if (due.length) outdateNotice();
  drawSummary();
}
