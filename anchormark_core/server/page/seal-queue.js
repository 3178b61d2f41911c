// Seals files one after another. The sealed ones wait as blobs, which the browser moves to disk, until they are downloaded.
import { ask, readResultHeader, refuseUnsendable } from "./api.js";
import { listDue, listInState, model } from "./seal-model.js";
import { drawEntry, drawSummary } from "./seal-view.js";
import { describeCause } from "./words.js";

let requests = null; // the AbortController of the latest run

function setState(entry, state) {
  entry.state = state;
  drawEntry(entry);
}

async function sealEntry(entry, signal) {
  const { name, file } = entry;
  const { message, key, strength, record } = model.choices;
  setState(entry, "running");
  try {
    refuseUnsendable(file, model.about.limits);
    const query = new URLSearchParams({ name, message, key, strength, record: Number(record) });
    const response = await ask(`seal?${query}`, { method: "POST", body: file, signal });
    entry.blob = await response.blob();
    entry.result = readResultHeader(response);
    entry.state = "sealed";
  } catch (error) {
    entry.error = describeCause(error.message, name);
    entry.state = signal.aborted ? "cancelled" : "failed";
  }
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
