// Draws the page for checking files from its model. The rows and the ledger have views of their own.
import { canGoDeeper, classify, isFinished, model } from "./check-model.js";
import { drawEntry } from "./check-row-view.js";
import { hasFiles } from "./common-model.js";
import { drawProgress, drawSkipped } from "./common-view.js";
import { byId, make, makeParagraph, setValue, theirs } from "./dom.js";
import { NO_KEY, formatCount } from "./words.js";

// The inputs' ids, by the fields of `model.claim`.
export const CLAIM_INPUTS = {
  claimant: "claimant",
  contact: "contact",
  statement: "statement",
  check_at: "check-at",
  found_at: "found-at",
};

function drawOwner() {
  const { owner } = model.about;
  const whose = make("b", {}, owner ? theirs(owner) : "this page's owner");
  const opening = "This page looks only for the invisible watermark of ";
  byId("owner").replaceChildren(opening, whose, ". It says nothing of anyone else's.");
  byId("owner").hidden = !model.about.public && !owner;
  if (owner) document.querySelector("h1").replaceChildren("Check files for the watermark of ", theirs(owner));
}

function drawKeys() {
  const names = Object.keys(model.about.keys);
  const options = names.map((name) => new Option(name, name));
  byId("key").replaceChildren(new Option("all of my keys", ""), ...options);
  byId("key").value = model.key;
  byId("key-choice").hidden = names.length < 2;
  const problems = [...model.about.key_problems];
  if (!names.length && !model.about.public) problems.push(NO_KEY);
  byId("key-problems").replaceChildren(...problems.map((problem) => makeParagraph(problem, "error")));
}

// Draw what depends only on the server.
export function drawSetup() {
  const { about } = model;
  byId("limits").textContent = `Up to ${about.limits.megabytes} MB each. Files are checked and not kept.`;
  document.querySelector("nav").hidden = about.public;
  for (const id of ["copy-notice", "usual-statement", "original-choice", "ledger"]) byId(id).hidden = about.public;
  drawOwner();
  drawKeys();
}

export function drawOriginal() {
  const { reading, token, name, message } = model.original;
  byId("remove-original").hidden = !token;
  if (token) byId("original-name").replaceChildren(theirs(name), " carries “", theirs(message), "”.");
  else byId("original-name").textContent = reading ? "Reading it…" : "";
}

export function drawClaim() {
  for (const [field, id] of Object.entries(CLAIM_INPUTS)) setValue(byId(id), model.claim[field]);
}

function describeCopying(copied) {
  if (copied === null) return "";
  return copied ? "Copied. Paste it into the site's form:" : "Copy this into the site's form:";
}

export function drawNotice() {
  const { notice } = model;
  byId("notice-box").hidden = !notice;
  if (!notice) return;
  setValue(byId("notice"), notice.text);
  byId("copied").textContent = describeCopying(notice.copied);
}

function describeTotal(finished) {
  const kinds = finished.map((entry) => classify(entry.result));
  const sentences = [`Checked ${finished.length} of ${formatCount(model.entries.length, "file")}.`];
  for (const [name, { headline }] of Object.entries(model.about.findings)) {
    const count = kinds.filter((kind) => kind === name).length;
    if (count) sentences.push(`${headline}: ${count}.`);
  }
  return sentences.join(" ");
}

function drawChosen(finished) {
  const count = finished.filter((entry) => entry.included).length;
  const files = formatCount(finished.length, "file");
  for (const id of ["report", "csv", "copy-notice"]) byId(id).disabled = !count;
  byId("chosen").textContent = `Chosen: ${count} of ${files}. For a PDF, open the report and print it.`;
}

// Draw what depends on all entries together, but none of their rows.
export function drawSummary() {
  const { entries } = model;
  const finished = entries.filter(isFinished);
  const isBusy = entries.some((entry) => entry.next);
  byId("run").hidden = !hasFiles(model);
  byId("total").textContent = describeTotal(finished);
  byId("deeper").hidden = isBusy || entries.filter(canGoDeeper).length < 2;
  drawProgress(finished.length, entries.length, isBusy);
  drawChosen(finished);
  drawNotice();
}

// Draw every row afresh.
export function drawFiles() {
  byId("results").replaceChildren();
  for (const entry of model.entries) drawEntry(entry);
  drawSkipped(model);
  drawSummary();
}
