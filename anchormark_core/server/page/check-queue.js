// Checks each file with the quick search, and then those that gave no message with the full one. The deep one is offered.
import { askForJson, refuseUnsendable } from "./api.js";
import { warnOfLedger } from "./backup.js";
import { lacksMessage, model } from "./check-model.js";
import { drawEntry } from "./check-row-view.js";
import { drawSummary } from "./check-view.js";
import { make } from "./dom.js";

const MAX_RUNNING = 2;
const SEARCHES = ["quick", "full", "deep"]; // in the order in which they get their turn
const THUMBNAIL_PIXELS = 384; // of the longer side
const THUMBNAIL_QUALITY = 0.8;

let requests = new AbortController(); // ends those that are under way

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

async function fetchResult({ name, file, next, key }, signal) {
  try {
    refuseUnsendable(file, model.about.limits);
    const query = new URLSearchParams({ name, key, search: next, exhibits: 1, original: model.original.token });
    const answer = await askForJson(`verify?${query}`, { method: "POST", body: file, signal });
    if (answer.ledger_notice) warnOfLedger(model, answer.ledger_notice);
    const exhibits = answer.exhibits ?? (await makeExhibits(file));
    return { image: name, ...answer, exhibits };
  } catch (error) {
    return { image: name, error: error.message };
  }
}

async function checkEntry(entry) {
  const { signal } = requests;
  entry.running = true;
  drawEntry(entry);
  const result = await fetchResult(entry, signal);
  if (signal.aborted) return;
  entry.running = false;
  entry.result = result;
  entry.last = entry.next;
  entry.next = entry.last === "quick" && lacksMessage(result) ? "full" : null;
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
function advance() {
  const running = model.entries.filter((entry) => entry.running);
  for (let count = running.length; count < MAX_RUNNING; count++) {
    const due = findDue();
    if (due) checkEntry(due);
  }
  model.notice = null; // it was made of other results
  drawSummary();
}

export function enqueue(entries, search) {
  for (const entry of entries) {
    entry.next = search;
    entry.cancelled = false;
    entry.detailsOpen = false;
    drawEntry(entry);
  }
  advance();
}

export function cancelSearches() {
  requests.abort();
  requests = new AbortController();
  for (const entry of model.entries) {
    if (!entry.next) continue;
    entry.next = null;
    entry.running = false;
    entry.cancelled = true;
    drawEntry(entry);
  }
  advance();
}
