// Checks each file with the quick search, and then those that gave no message with the full one. The deep one is offered.
import { Fields, offerClaim, showChosen } from "./claim.js";
import { NO_KEY, ask, byId, causeOf, counted, explained, make, theirs } from "./parts.js";
import { bodyOf, clearSkipped, takeFiles } from "./picking.js";
import { offerLedger, warnOfLedger } from "./records.js";

const AT_ONCE = 2;
const STATES = { quick: "Waiting", full: "Nothing yet: a full search follows", deep: "Waiting for the deep search", cancelled: "Cancelled" };

let about;
let entries = []; // { name, file, row, next: the search that is due, running, last: the one that gave the result, result, cancelled, fields }
let original = ""; // the server's token for it
let stop = new AbortController();

function findingOf(result) {
  if (result.error) return "error";
  if (result.resembles && !result.detected) return "resembles";
  return about.findings[result.ledger?.match] ? result.ledger.match : result.verdict;
}

const cutShort = ({ cancelled, last }) => cancelled && last === "quick" && "Only the quick search was run.";

function detailsOf(entry) {
  const { name, result } = entry;
  if (result.error) return [causeOf(result.error, name)];
  const edits = result.correction && findingOf(result) !== "other" && `It was ${result.correction.description}.`;
  const cut = cutShort(entry);
  const { ledger, resembles } = result;
  const compared = ledger && !ledger.description ? [about.caveats[ledger.match], ledger.caveat] : [(ledger ?? resembles)?.description];
  return [...compared, about.how_found[result.found_by], edits, result.video?.description, result.note, cut];
}

const mayGoDeeper = ({ result, next, last }) => result && !next && !result.error && result.message == null && last !== "deep";

function goDeeper(some) {
  for (const entry of some) draw(Object.assign(entry, { next: "deep", cancelled: false }));
  advance();
}

function draw(entry) {
  const { row, name, result, next, running } = entry;
  const done = result && !next;
  const state = running ? `Searching (${next})…` : STATES[next ?? "cancelled"];
  const { headline, tone } = done ? about.findings[findingOf(result)] : { headline: state, tone: "waiting" };
  const advice = done && result.advice && make("details", { className: "small" }, make("summary", {}, "What to try"), result.advice);
  const text = make(
    "div",
    {},
    make("p", { className: "name small" }, theirs(name)),
    make("h2", {}, headline),
    done && result.message != null && make("p", { className: "message" }, "“", theirs(result.message), "”"),
    ...(done ? detailsOf(entry) : []).map((line) => line && make("p", {}, theirs(line))),
    advice,
    done && mayGoDeeper(entry) && make("button", { className: "deeper", onclick: () => goDeeper([entry]) }, "Search deeper"),
  );
  const figures = Object.entries((done && result.exhibits?.pictures) || {}).map(([caption, src]) =>
    make("figure", {}, make("img", { src, alt: "" }), make("figcaption", {}, caption)),
  );
  row.className = tone;
  row.replaceChildren(text, ...figures, ...(done ? [entry.fields.element] : []));
}

const isFinished = (entry) => entry.result && !entry.next;

function drawTotal() {
  const done = entries.filter(isFinished);
  const counts = Object.entries(about.findings).map(([name, { headline }]) => {
    const count = done.filter((entry) => findingOf(entry.result) === name).length;
    return count ? ` ${headline}: ${count}.` : "";
  });
  const busy = entries.some((entry) => entry.next);
  byId("total").textContent = `Checked ${done.length} of ${counted(entries.length, "file")}.${counts.join("")}`;
  Object.assign(byId("progress"), { max: entries.length || 1, value: done.length, hidden: !busy });
  byId("run").hidden = !entries.length && byId("skipped").hidden;
  byId("cancel").hidden = !busy;
  byId("clear").hidden = busy;
  byId("deeper").hidden = busy || entries.filter(mayGoDeeper).length < 2;
  showChosen(done.filter((entry) => entry.fields.included).length, done.length);
}

// A public server sends no pictures back.
async function thumbnail(file) {
  const bitmap = await createImageBitmap(file).catch(() => null);
  if (!bitmap) return undefined;
  const factor = Math.min(384 / Math.max(bitmap.width, bitmap.height), 1);
  const canvas = make("canvas", { width: Math.ceil(bitmap.width * factor), height: Math.ceil(bitmap.height * factor) });
  canvas.getContext("2d").drawImage(bitmap, 0, 0, canvas.width, canvas.height);
  bitmap.close();
  return { pictures: { "The file as found": canvas.toDataURL("image/jpeg", 0.8) } };
}

async function resultOf({ name, file, next, key }, signal) {
  try {
    const query = new URLSearchParams({ name, key, search: next, exhibits: 1, original });
    const answer = await (await ask(`verify?${query}`, { method: "POST", body: bodyOf(file, about.limits), signal })).json();
    if (answer.ledger_notice) warnOfLedger(answer.ledger_notice);
    return { image: name, ...answer, exhibits: answer.exhibits ?? (await thumbnail(file)) };
  } catch (error) {
    return { image: name, error: error.message };
  }
}

async function check(entry) {
  const { signal } = stop;
  entry.running = true;
  draw(entry);
  const result = await resultOf(entry, signal);
  if (signal.aborted) return;
  const goesOn = entry.next === "quick" && !result.error && result.message == null;
  draw(Object.assign(entry, { result, running: false, last: entry.next, next: goesOn ? "full" : null }));
  advance();
}

function advance() {
  const due = ["quick", "full", "deep"].flatMap((search) => entries.filter((entry) => entry.next === search && !entry.running));
  due.slice(0, AT_ONCE - entries.filter((entry) => entry.running).length).forEach(check);
  drawTotal();
}

function cancel() {
  stop.abort();
  stop = new AbortController();
  for (const entry of entries) if (entry.next) draw(Object.assign(entry, { next: null, running: false, cancelled: true }));
  drawTotal();
}

function add(found) {
  for (const each of found) {
    const entry = { ...each, key: byId("key").value, next: "quick", row: byId("results").appendChild(make("li", {})) };
    entries.push(Object.assign(entry, { fields: new Fields(drawTotal) }));
    draw(entry);
  }
  advance();
}

// What goes into a report: the chosen files' results, and how many are chosen.
function chosen() {
  const some = entries.filter((entry) => entry.fields.included);
  const results = some
    .filter(isFinished)
    .map((entry) => ({ ...entry.result, ...entry.fields.addresses, note: [entry.result.note, cutShort(entry)].filter(Boolean).join(" ") || null }));
  return { results, total: some.length };
}

function clear() {
  entries = [];
  byId("results").replaceChildren();
  clearSkipped();
  drawTotal();
}

// Files that were checked before are checked again with the original.
async function useOriginal(file) {
  const show = (...parts) => byId("original-name").replaceChildren(...parts);
  original = "";
  byId("remove-original").hidden = true;
  if (!file) return show();
  show("Reading it…");
  const query = new URLSearchParams({ name: file.name, key: byId("key").value });
  const answer = await (await ask(`original?${query}`, { method: "POST", body: file }).finally(() => show())).json();
  original = answer.original;
  show(theirs(file.name), " carries “", theirs(answer.message), "”.");
  byId("remove-original").hidden = false;
  const again = entries.filter((entry) => entry.next || (entry.result && !entry.result.error && !entry.result.ledger?.record));
  cancel();
  for (const entry of again) draw(Object.assign(entry, { next: "quick", cancelled: false }));
  advance();
}

function offerOriginal() {
  byId("original-choice").hidden = false;
  byId("choose-original").onclick = () => byId("original").click();
  byId("remove-original").onclick = () => useOriginal(null);
  byId("original").onchange = explained(({ target }) => {
    const [file] = target.files;
    target.value = "";
    return useOriginal(file);
  });
}

function sayWhose() {
  const whose = about.owner ? [theirs(about.owner)] : ["this page's owner"];
  byId("owner").append("This page looks only for the invisible watermark of ", make("b", {}, ...whose), ". It says nothing of anyone else's.");
  byId("owner").hidden = !about.public && !about.owner;
  if (about.owner) byId("owner").previousElementSibling.replaceChildren("Check files for the watermark of ", theirs(about.owner));
}

async function start() {
  about = await (await ask("about")).json();
  const names = Object.keys(about.keys);
  byId("limits").textContent = `Up to ${about.limits.megabytes} MB each. Files are checked and not kept.`;
  byId("key").append(new Option("all of my keys", ""), ...names.map((name) => new Option(name, name)));
  byId("key-choice").hidden = names.length < 2;
  takeFiles(about, add);
  offerClaim(chosen, about.limits.megabytes);
  sayWhose();
  byId("cancel").onclick = cancel;
  byId("clear").onclick = clear;
  byId("deeper").onclick = () => goDeeper(entries.filter(mayGoDeeper));
  byId("copy-notice").hidden = byId("usual-statement").hidden = about.public;
  if (about.public) return;
  document.querySelector("nav").hidden = false;
  offerLedger();
  offerOriginal();
  byId("key-problems").append(...about.key_problems.map((text) => make("p", { className: "error" }, theirs(text))));
  if (!names.length) throw new Error(NO_KEY);
}

explained(start)();
