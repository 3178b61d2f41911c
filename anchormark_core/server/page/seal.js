// Seals files one after another. The sealed ones wait as blobs, which the browser moves to disk, until they are downloaded.
import { compare } from "./comparison.js";
import { NO_KEY, ask, byId, causeOf, counted, explained, make, remembered, resultOf, save, theirs } from "./parts.js";
import { bodyOf, clearSkipped, takeFiles } from "./picking.js";
import { remind } from "./records.js";
import { buildZip, safePath } from "./zip.js";

const [STRONGEST, MOST] = [16, 64]; // bytes of a message
const EXAMPLES = ["© me", "© Your Name"];
const STATES = { waiting: "Waiting", running: "Sealing…", cancelled: "Cancelled", failed: "Not sealed" };
const DEEDS = { kept: "Sealed already, and unchanged", strengthened: "Sealed: its weak mark was strengthened", painted: "Sealed" };

let about;
let entries = []; // { name, file, row, state, and once sealed: blob, result, saved }
let recalled = ""; // the message that was filled in for the chosen key
let stop = null; // of the run under way

const inState = (...states) => entries.filter(({ state }) => states.includes(state));
const due = () => inState("waiting", "cancelled", "failed");

function download(entry) {
  save(entry.blob, safePath(entry.name).split("/").at(-1));
  entry.saved = true;
}

function draw(entry) {
  const { row, name, file, state, blob, result, error } = entry;
  const headline = result ? DEEDS[result.action] + (result.weak ? ", but the mark may not survive some copies" : "") : STATES[state];
  const text = make(
    "div",
    {},
    make("p", { className: "name small" }, theirs(name)),
    make("h2", {}, headline),
    state === "failed" && make("p", {}, theirs(error)),
    ...(result?.notes ?? []).map((note) => make("p", {}, theirs(note))),
    result && make("details", { className: "small" }, make("summary", {}, "Details"), ...result.report.split("\n").map((line) => make("p", {}, theirs(line)))),
  );
  const actions = make(
    "div",
    { className: "actions" },
    result && make("button", { onclick: () => compare(name, file, blob) }, "Compare"),
    result && make("button", { onclick: () => download(entry) }, "Download"),
  );
  row.className = state === "failed" ? "error" : !result ? "waiting" : result.weak ? "likeness" : "found";
  row.replaceChildren(text, actions);
}

async function downloadZip({ detail: clicks }) {
  if (clicks > 1) return; // a small zip is ready before the second click of a double click
  const sealed = inState("sealed");
  byId("zip").disabled = true;
  try {
    save(await buildZip(sealed), "sealed.zip");
    for (const entry of sealed) entry.saved = true;
  } finally {
    byId("zip").disabled = false;
  }
}

function drawTotal() {
  const [sealed, failed] = [inState("sealed"), inState("failed")];
  const [weak, noted] = [sealed.filter(({ result }) => result.weak), sealed.filter(({ result }) => result.notes.length)];
  const counts = { "Not sealed": failed, "With a weak mark": weak, "With a note": noted, Cancelled: inState("cancelled") };
  const words = Object.entries(counts).map(([name, some]) => (some.length ? ` ${name}: ${some.length}.` : ""));
  byId("total").textContent = `Sealed ${sealed.length} of ${counted(entries.length, "file")}.${words.join("")}`;
  Object.assign(byId("progress"), { max: entries.length || 1, value: sealed.length + failed.length, hidden: !stop });
  byId("failures").replaceChildren(...failed.map(({ name, error }) => make("li", {}, make("b", {}, theirs(name)), ": ", theirs(error))));
  byId("zip").hidden = Boolean(stop) || !sealed.length;
  byId("run").hidden = !entries.length && byId("skipped").hidden;
  byId("cancel").hidden = !stop;
  byId("clear").hidden = Boolean(stop);
  for (const control of byId("choices").elements) control.disabled = Boolean(stop);
  byId("record").disabled ||= !about.records;
  byId("start").disabled ||= !due().length;
  const onlyFailed = failed.length && failed.length === due().length;
  byId("start").textContent = stop || !due().length ? "Seal" : `${onlyFailed ? "Retry" : "Seal"} ${counted(due().length, "file")}`;
  byId("start").className = onlyFailed ? "" : "main";
}

async function seal(entry, choices, signal) {
  const { name, file } = entry;
  draw(Object.assign(entry, { state: "running" }));
  try {
    const response = await ask(`seal?${new URLSearchParams({ name, ...choices })}`, { method: "POST", body: bodyOf(file, about.limits), signal });
    const [blob, result] = [await response.blob(), resultOf(response)];
    Object.assign(entry, { blob, result, state: "sealed" });
  } catch (error) {
    Object.assign(entry, signal.aborted ? { state: "cancelled" } : { state: "failed", error: causeOf(error.message, name) });
  }
  draw(entry);
  drawTotal();
}

const bytesOf = (message) => new TextEncoder().encode(message).length;

function countMessage() {
  const bytes = bytesOf(byId("message").value.trim());
  const example = EXAMPLES.includes(byId("message").value) ? " That is only an example: type your own." : "";
  const limit = bytes > MOST ? `At most ${MOST} fit.` : bytes > STRONGEST ? `Above ${STRONGEST}, it is lost sooner.` : `Up to ${STRONGEST} are strongest.`;
  byId("length").textContent = `${counted(bytes, "byte")}. ${limit}${example} It cannot be changed in a sealed file, so keep your originals.`;
}

// A message belongs to its key. One that was typed here stays when the key is changed, and one that was recalled does not.
function recallMessage() {
  if (byId("message").value && byId("message").value !== recalled) return;
  byId("message").value = recalled = remembered(`message.${byId("key").value}`);
  countMessage();
}

async function run(event) {
  event.preventDefault();
  const message = (byId("message").value = byId("message").value.trim());
  countMessage();
  if (!message || bytesOf(message) > MOST) {
    byId("message").focus();
    throw new Error(message ? `Shorten the message to ${MOST} bytes.` : "Type the message to hide, such as your name.");
  }
  const choices = { message, key: byId("key").value, strength: byId("strength").value, record: Number(byId("record").checked) };
  remembered("key", choices.key);
  remembered(`message.${choices.key}`, message);
  for (const entry of due()) draw(Object.assign(entry, { state: "waiting" }));
  const { signal } = (stop = new AbortController());
  drawTotal();
  for (let entry; !signal.aborted && ([entry] = inState("waiting"))[0]; ) await seal(entry, choices, signal);
  for (const entry of inState("waiting")) draw(Object.assign(entry, { state: "cancelled" }));
  stop = null;
  drawTotal();
  await remind();
}

function add(found) {
  for (const each of found) {
    entries.push({ ...each, state: "waiting", row: byId("results").appendChild(make("li", {})) });
    draw(entries.at(-1));
  }
  drawTotal();
  if (!byId("message").value) byId("message").focus();
}

const hasUnsaved = () => inState("sealed").some(({ saved }) => !saved);

function clear() {
  if (hasUnsaved() && !confirm("Some sealed files have not been downloaded. Clear them?")) return;
  entries = [];
  byId("results").replaceChildren();
  clearSkipped();
  drawTotal();
}

async function start() {
  byId("choices").onsubmit = explained(run);
  about = await (await ask("about")).json();
  const names = Object.keys(about.keys);
  if (!names.length) throw new Error([...about.key_problems, NO_KEY].join(" "));
  byId("key").append(...names.map((name) => new Option(name, name)));
  byId("key").value = [remembered("key"), "my-key", names[0]].find((name) => names.includes(name));
  byId("key-choice").hidden = names.length < 2;
  byId("key").onchange = recallMessage;
  recallMessage();
  byId("message").oninput = countMessage;
  byId("cancel").onclick = () => stop.abort();
  byId("clear").onclick = clear;
  byId("zip").onclick = explained(downloadZip);
  if (!about.records) {
    byId("record").checked = false;
    byId("record-words").append(". For that, start the server with --ledger.");
  }
  window.addEventListener("beforeunload", (event) => (stop || hasUnsaved()) && event.preventDefault());
  takeFiles(about, add);
  countMessage();
  drawTotal();
  byId("limits").textContent = `Up to ${about.limits.megabytes} MB each. You get sealed copies with the same names and formats. The files are not kept.`;
  await remind();
}

explained(start)();
