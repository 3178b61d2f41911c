// Makes a copy of each dropped picture for each buyer. A copy's record is pending until it is downloaded, and stays either way.
import { Refusal, ask, askForJson, readResultHeader, refuseUnsendable, send } from "./api.js";
import { refreshReminder } from "./backup.js";
import { explainFailure } from "./common-events.js";
import { drawCopies, drawCopyNotes, drawList } from "./copies-view.js";
import { byId, saveFile } from "./dom.js";
import { listPublishingFields } from "./publishing.js";
import { model } from "./seal-model.js";
import { drawSummary } from "./seal-view.js";
import { describeCause } from "./words.js";
import { buildZip } from "./zip.js";

const MASTER_GONE = 410;
const IDS_AT_ONCE = 20_000;
const { selling } = model;

let requests = null; // the AbortController of the latest run
let settings = null; // with which the copies were made, as a query

export const hasUnsavedCopies = () => selling.copies.some((copy) => !copy.saved);
const mayDropCopies = () => !hasUnsavedCopies() || confirm("Some buyers' copies have not been downloaded. Go on without them?");

export function clearCopies() {
  requests?.abort();
  Object.assign(selling, { copies: [], leftOut: 0, notes: [] });
  drawCopyNotes();
}

async function readList() {
  const { file, column } = selling;
  clearCopies();
  Object.assign(selling, { buyers: [], listNews: { text: "Reading it…" } });
  drawList();
  const query = new URLSearchParams({ name: file.name, column });
  const answer = await askForJson(`copies/list?${query}`, { method: "POST", body: file }).catch((error) => ({ error }));
  if (file !== selling.file || column !== selling.column) return;
  selling.columns = answer.columns ?? selling.columns;
  selling.buyers = answer.buyers ?? [];
  selling.listNews = { text: answer.error?.message ?? answer.description ?? "", isFailure: Boolean(answer.error) };
  drawList();
}

function sendMaster({ name, file }, signal) {
  refuseUnsendable(file, model.about.limits);
  return askForJson(`copies/master?${settings}&${new URLSearchParams({ name })}`, { method: "POST", body: file, signal });
}

async function copyEntry(entry, signal) {
  const done = new Set(selling.copies.filter((copy) => copy.entryId === entry.id).map((copy) => copy.buyer));
  const lacking = selling.buyers.filter((buyer) => !done.has(buyer));
  if (!lacking.length) return;
  let { master, notes, received } = await sendMaster(entry, signal);
  const had = new Set(byId("only-new").checked ? received : []);
  const due = lacking.filter(({ name }) => !had.has(name));
  selling.leftOut += lacking.length - due.length;
  selling.notes.push(...notes.map((text) => ({ name: entry.name, text })));

  async function fetchCopy(buyer) {
    const post = () =>
      ask("copies", { method: "POST", body: JSON.stringify({ master, buyer: buyer.name, received: false }), signal });
    const response = await post().catch(async (error) => {
      if (!(error instanceof Refusal && error.status === MASTER_GONE)) throw error;
      ({ master } = await sendMaster(entry, signal));
      return post();
    });
    const { record } = readResultHeader(response);
    const blob = await response.blob();
    if (!signal.aborted) selling.copies.push({ entryId: entry.id, buyer, name: entry.name, file: entry.file, blob, record });
    drawCopies();
  }

  async function work() {
    while (due.length && !signal.aborted) await fetchCopy(due.shift());
  }

  const outcomes = await Promise.allSettled(Array.from({ length: model.about.at_once.sifting }, work));
  const failure = outcomes.find(({ status }) => status === "rejected");
  if (failure) throw failure.reason;
}

// A run goes on where the last one stopped, unless the message or another choice has changed.
async function makeCopies(checkChoices) {
  await checkChoices();
  const { message, key, strength } = model.choices;
  const chosen = String(new URLSearchParams([...Object.entries({ message, key, strength }), ...listPublishingFields()]));
  if (selling.isCopying || (chosen !== settings && !mayDropCopies())) return;
  if (chosen !== settings || !hasUnsavedCopies()) clearCopies();
  settings = chosen;
  requests = new AbortController();
  const { signal } = requests;
  Object.assign(selling, { isCopying: true, leftOut: 0, notes: selling.notes.filter((note) => !note.isFailure) });
  drawSummary();
  for (const entry of model.entries) {
    await copyEntry(entry, signal).catch((error) => {
      if (!signal.aborted)
        selling.notes.push({ name: entry.name, text: describeCause(error.message, entry.name), isFailure: true });
    });
    drawCopyNotes();
    if (signal.aborted) break;
  }
  selling.isCopying = false;
  drawSummary();
}

async function listMembers(copies) {
  const byBuyer = new Map(selling.buyers.map((buyer) => [buyer, []]));
  for (const copy of copies) byBuyer.get(copy.buyer).push(copy);
  const members = [];
  for (const [{ folder }, own] of byBuyer) {
    if (byId("zip-each").checked && own.length) members.push({ name: `${folder}.zip`, blob: await buildZip(own) });
    else members.push(...own.map((copy) => ({ ...copy, name: `${folder}/${copy.name}` })));
  }
  return members;
}

async function downloadCopies({ detail: clicks }) {
  if (clicks > 1) return;
  const copies = [...selling.copies];
  selling.isZipping = true;
  drawCopies();
  try {
    saveFile(await buildZip(await listMembers(copies)), "copies.zip");
    for (let start = 0; start < copies.length; start += IDS_AT_ONCE) {
      const batch = copies.slice(start, start + IDS_AT_ONCE);
      await send("ledger/received", { ids: batch.map(({ record }) => record), received: true });
      for (const copy of batch) copy.saved = true;
    }
  } finally {
    selling.isZipping = false;
    drawCopies();
  }
  await refreshReminder(model);
}

// `checkChoices` throws if the message or another choice will not do.
export function offerCopies(checkChoices) {
  byId("choose-buyers").onclick = () => byId("buyers-file").click();
  byId("buyers-file").onchange = explainFailure(model, async ({ target }) => {
    const [file] = target.files;
    target.value = "";
    if (!file || !mayDropCopies()) return;
    Object.assign(selling, { file, columns: [], column: "" });
    await readList();
  });
  byId("column").onchange = explainFailure(model, async ({ target }) => {
    if (!mayDropCopies()) return drawList();
    selling.column = target.value;
    await readList();
  });
  byId("make-copies").onclick = explainFailure(model, () => makeCopies(checkChoices));
  byId("stop-copies").onclick = () => requests.abort();
  byId("download-copies").onclick = explainFailure(model, downloadCopies);
  drawList();
}
