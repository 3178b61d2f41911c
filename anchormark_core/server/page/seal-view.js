// Draws the page for sealing files from its model.
import { hasFiles } from "./common-model.js";
import { drawProgress, drawSkipped, getRowId, makeDetails, makePreview } from "./common-view.js";
import { drawCopies } from "./copies-view.js";
import { byId, make, makeParagraph, setValue, theirs } from "./dom.js";
import {
  MAX_MESSAGE_BYTES,
  STRONGEST_MESSAGE_BYTES,
  countMessageBytes,
  isExample,
  listDue,
  listInState,
  model,
} from "./seal-model.js";
import { formatCount } from "./words.js";

const NAMED_UNRECEIVED = 5;
const STATES = { waiting: "Waiting", running: "Sealing…", cancelled: "Cancelled", failed: "Not sealed" };
const ACTIONS = {
  kept: "Sealed already, and unchanged",
  strengthened: "Sealed: its weak mark was strengthened",
  painted: "Sealed",
};

// Draw what depends only on the server. It is called once.
export function drawSetup() {
  const { keys, limits, records } = model.about;
  const options = Object.keys(keys).map((name) => new Option(name, name));
  byId("key").replaceChildren(...options);
  byId("key-choice").hidden = options.length < 2;
  const promise = "You get sealed copies with the same names and formats. The files are not kept.";
  byId("limits").textContent = `Up to ${limits.megabytes} MB each. ${promise}`;
  if (!records) byId("record-words").append(". For that, start the server with --ledger.");
}

function describeLimit(bytes) {
  if (bytes > MAX_MESSAGE_BYTES) return `At most ${MAX_MESSAGE_BYTES} fit.`;
  if (bytes > STRONGEST_MESSAGE_BYTES) return `Above ${STRONGEST_MESSAGE_BYTES}, it is lost sooner.`;
  return `Up to ${STRONGEST_MESSAGE_BYTES} are strongest.`;
}

function describeMessage() {
  const bytes = countMessageBytes();
  const sentences = [`${formatCount(bytes, "byte")}.`, describeLimit(bytes)];
  if (isExample()) sentences.push("That is only an example: type your own.");
  sentences.push("It cannot be changed in a sealed file, so keep your originals.");
  return sentences.join(" ");
}

export function drawChoices() {
  const { message, key, strength, record } = model.choices;
  setValue(byId("message"), message);
  setValue(byId("key"), key);
  setValue(byId("strength"), strength);
  byId("record").checked = record;
  byId("length").textContent = describeMessage();
}

function describeState({ state, result }) {
  if (!result) return STATES[state];
  const warning = result.weak ? ", but the mark may not survive some copies" : "";
  const action = result.published && result.action === "kept" ? "Sealed already" : ACTIONS[result.action];
  return action + warning + (result.published ? `. It is ${result.published}` : "");
}

function chooseTone({ state, result }) {
  if (state === "failed") return "error";
  if (!result) return "waiting";
  return result.weak ? "likeness" : "found";
}

// Files are sealed in order, so a new failure belongs at the end of the list.
function drawFailure({ id, name, state, error }) {
  const itemId = `failure-${id}`;
  byId(itemId)?.remove();
  if (state !== "failed") return;
  const item = make("li", { id: itemId }, make("b", {}, theirs(name)), ": ", theirs(error));
  byId("failures").append(item);
}

export function drawEntry(entry) {
  const { name, state, result, error } = entry;
  const text = make("div", {}, makeParagraph(name, "name small"), make("h2", {}, describeState(entry)));
  const actions = make("div", { className: "actions" });
  if (state === "failed") text.append(makeParagraph(error));
  if (result) {
    const notes = result.notes.map((note) => makeParagraph(note));
    const report = result.report.split("\n").map((line) => makeParagraph(line));
    text.append(...notes, makeDetails(entry, "Details", report));
    actions.append(make("button", { className: "compare" }, "Compare"));
    actions.append(make("button", { className: "download" }, "Download"));
  }
  if (state === "running") text.append(make("progress", { hidden: true }));
  const row = byId(getRowId(entry)) ?? byId("results").appendChild(make("li", { id: getRowId(entry) }));
  const preview = row.querySelector(".preview") ?? (entry.file && makePreview(entry.file));
  row.className = chooseTone(entry);
  row.replaceChildren(...[preview, text, actions].filter(Boolean));
  drawFailure(entry);
}

export function drawEntryProgress(entry) {
  const bar = byId(getRowId(entry))?.querySelector("progress");
  if (bar) Object.assign(bar, { value: entry.done, hidden: false });
}

export function drawUnreceived() {
  const names = model.unreceived.map(({ name }) => name);
  const named = names.slice(0, NAMED_UNRECEIVED).join(", ") + (names.length > NAMED_UNRECEIVED ? ", …" : "");
  const opening = `Your ledger has records of ${formatCount(names.length, "sealed file")} that you never downloaded: `;
  byId("unreceived").hidden = !names.length;
  byId("unreceived").firstChild.replaceChildren(opening, theirs(named), ". Drop them again to get them.");
}

function describeTotal(sealed, failed) {
  const groups = {
    "Not sealed": failed,
    "With a weak mark": sealed.filter((entry) => entry.result.weak),
    "With a note": sealed.filter((entry) => entry.result.notes.length),
    Cancelled: listInState("cancelled"),
  };
  const sentences = [`Sealed ${sealed.length} of ${formatCount(model.entries.length, "file")}.`];
  for (const [label, entries] of Object.entries(groups)) {
    if (entries.length) sentences.push(`${label}: ${entries.length}.`);
  }
  return sentences.join(" ");
}

function drawControls(failed) {
  const { about } = model;
  const sealing = model.sealing || model.selling.isCopying;
  for (const id of ["message", "strength", "key", ...Object.keys(model.publishing)]) byId(id).disabled = sealing;
  byId("record").disabled = sealing || !about.records;
  const due = listDue();
  const canStart = !sealing && due.length > 0;
  const isRetry = failed.length > 0 && failed.length === due.length;
  const verb = isRetry ? "Retry" : "Seal";
  byId("start").disabled = !canStart;
  byId("start").textContent = canStart ? `${verb} ${formatCount(due.length, "file")}` : "Seal";
  byId("start").className = isRetry ? "" : "main";
}

// Draw what depends on all entries together, but none of their rows.
export function drawSummary() {
  const sealed = listInState("sealed");
  const failed = listInState("failed");
  byId("run").hidden = !hasFiles(model);
  byId("total").textContent = describeTotal(sealed, failed);
  byId("zip").hidden = model.sealing || !sealed.length;
  byId("zip").disabled = model.zipping;
  drawProgress(sealed.length + failed.length, model.entries.length, model.sealing);
  drawControls(failed);
  drawCopies();
}

// Draw every row afresh.
export function drawFiles() {
  byId("results").replaceChildren();
  byId("failures").replaceChildren();
  for (const entry of model.entries) drawEntry(entry);
  drawSkipped(model);
  drawSummary();
}
