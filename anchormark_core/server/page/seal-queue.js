// Seals files one after another. The sealed ones wait as blobs, which the browser moves to disk, until they are downloaded.
import { ask, askForJson, readResultHeader, refuseUnsendable } from "./api.js";
import { listPublishingFields } from "./publishing.js";
import { rememberUnreceived } from "./receipts.js";
import { listDue, listInState, model } from "./seal-model.js";
import { drawEntry, drawEntryProgress, drawSummary } from "./seal-view.js";
import { describeCause } from "./words.js";

const PROGRESS_INTERVAL = 1000; // milliseconds

let requests = null; // the AbortController of the latest run

function setState(entry, state) {
  entry.state = state;
  drawEntry(entry);
}

async function showProgress(entry) {
  const { done } = await askForJson(`progress?job=${entry.id}`);
  entry.done = done ?? entry.done;
  drawEntryProgress(entry);
}

async function sealEntry(entry, signal) {
  const { name, file } = entry;
  const { message, key, strength, record } = model.choices;
  entry.done = 0;
  setState(entry, "running");
  const watch = setInterval(() => showProgress(entry).catch(console.warn), PROGRESS_INTERVAL);
  const request = new AbortController();
  const abort = () => request.abort();
  signal.addEventListener("abort", abort);
  try {
    refuseUnsendable(file, model.about.limits);
    const query = new URLSearchParams({ name, message, key, strength, record: Number(record), received: 0, job: entry.id });
    for (const field of listPublishingFields()) query.set(...field);
    const response = await ask(`seal?${query}`, { method: "POST", body: file, signal: request.signal });
    signal.removeEventListener("abort", abort); // it is sealed and recorded by now, so a late Cancel lets it arrive
    entry.blob = await response.blob();
    entry.result = readResultHeader(response);
    entry.state = "sealed";
    rememberUnreceived();
  } catch (error) {
    entry.error = describeCause(error.message, name);
    entry.state = signal.aborted ? "cancelled" : "failed";
  }
  clearInterval(watch);
  drawEntry(entry);
  drawSummary();
}

// Files that are added meanwhile are sealed too.
export async function sealDueFiles() {
  requests = new AbortController();
  const { signal } = requests;
  for (const entry of listDue()) setState(entry, "waiting");
  model.sealing = true;
  drawSummary();
  while (!signal.aborted) {
    const [entry] = listInState("waiting");
    if (!entry) break;
    await sealEntry(entry, signal);
  }
  for (const entry of listInState("waiting")) setState(entry, "cancelled");
  model.sealing = false;
  drawSummary();
}

export const cancelSealing = () => requests.abort();
