// Checks each file with the quick search, and then those that gave no message with the full one. The deep one is offered.
import { ask, byId, counted, explained, make, send, theirs } from "./parts.js";
import { offerLedger } from "./records.js";

const AT_ONCE = 2;
const STATES = { quick: "Waiting", full: "Nothing yet: a full search follows", deep: "Waiting for the deep search", cancelled: "Cancelled" };

let about;
let entries = []; // { name, file, row, next: the search that is due, running, last: the one that gave the result, result, cancelled }
let skipped = [];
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
  if (result.error) return [result.error.replace(`${name}: `, "").replace(/^./, (first) => first.toUpperCase())];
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
  row.replaceChildren(text, ...figures);
}

const finished = () => entries.filter((entry) => entry.result && !entry.next);

function drawTotal() {
  const done = finished();
  const counts = Object.entries(about.findings).map(([name, { headline }]) => {
    const count = done.filter((entry) => findingOf(entry.result) === name).length;
    return count ? ` ${headline}: ${count}.` : "";
  });
  const busy = entries.some((entry) => entry.next);
  byId("total").textContent = `Checked ${done.length} of ${counted(entries.length, "file")}.${counts.join("")}`;
  Object.assign(byId("progress"), { max: entries.length || 1, value: done.length, hidden: !busy });
  byId("run").hidden = !entries.length && !skipped.length;
  byId("cancel").hidden = !busy;
  byId("clear").hidden = busy;
  byId("deeper").hidden = busy || entries.filter(mayGoDeeper).length < 2;
  byId("report").disabled = byId("csv").disabled = !done.length;
  byId("skipped").hidden = !skipped.length;
  byId("skipped").firstChild.textContent = `Skipped: ${counted(skipped.length, "file")} of other kinds`;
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
    if (!file) throw new Error("The browser could not open it.");
    if (file.size > about.limits.megabytes * 2 ** 20) throw new Error(`It is above the limit of ${about.limits.megabytes} MB.`);
    const query = new URLSearchParams({ name, key, search: next, exhibits: 1, original });
    const answer = await (await ask(`verify?${query}`, { method: "POST", body: file, signal })).json();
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

// A file that was picked by itself is always checked. So is one with no suffix, as downloads often are.
function isWanted({ name, file }) {
  const base = name.split("/").at(-1);
  const suffix = base.match(/\.[^.]*$/)?.[0].toLowerCase();
  const plausible = !suffix || about.suffixes.includes(suffix) || /^(image|video)\//.test(file?.type);
  return base === name || (plausible && !base.startsWith("._"));
}

function add(found) {
  for (const each of found.sort((a, b) => a.name.localeCompare(b.name, undefined, { numeric: true }))) {
    if (isWanted(each)) {
      entries.push({ ...each, key: byId("key").value, next: "quick", row: byId("results").appendChild(make("li", {})) });
      draw(entries.at(-1));
    } else {
      skipped.push(each.name);
      byId("skipped").lastChild.append(make("li", {}, theirs(each.name)));
    }
  }
  advance();
}

async function walk(item) {
  const settled = (start) => new Promise((resolve) => start(resolve, () => resolve(null)));
  const name = item.fullPath.slice(1);
  if (item.isFile) return [{ name, file: await settled((...then) => item.file(...then)) }];
  const reader = item.createReader();
  const found = [];
  for (let batch; (batch = await settled((...then) => reader.readEntries(...then)))?.length !== 0; ) {
    if (!batch) return [...found, { name, file: null }];
    for (const each of batch) found.push(await walk(each));
  }
  return found.flat();
}

async function dropped(event) {
  event.preventDefault();
  document.body.classList.remove("dragging");
  // Both must be taken before anything is awaited, since the browser then empties the list.
  const items = [...event.dataTransfer.items].filter((item) => item.kind === "file");
  const taken = items.map((item) => ({ item: item.webkitGetAsEntry(), file: item.getAsFile() }));
  if (!taken.length) throw new Error("That was not a file. Save the picture first, and drop the saved file.");
  const lists = taken.map(({ item, file }) => (item?.isDirectory ? walk(item) : [{ name: file.name, file }]));
  add((await Promise.all(lists)).flat(2));
}

async function download(path, fileName) {
  const results = finished().map((entry) => ({
    ...entry.result,
    note: [entry.result.note, cutShort(entry)].filter(Boolean).join(" ") || null,
    exhibits: path === "report" ? entry.result.exhibits : null,
  }));
  const fields = { results, total: entries.length, claimant: byId("claimant").value, found_at: byId("found-at").value };
  // A report of thousands of files fits only without the pictures of those that have no message.
  if (JSON.stringify(fields).length > 0.9 * about.limits.megabytes * 2 ** 20)
    for (const result of results) if (result.message == null && !result.resembles) result.exhibits = null;
  const href = URL.createObjectURL(await (await send(path, fields)).blob());
  make("a", { href, download: fileName }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function clear() {
  [entries, skipped] = [[], []];
  for (const list of [byId("results"), byId("skipped").lastChild]) list.replaceChildren();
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

async function start() {
  about = await (await ask("about")).json();
  const names = Object.keys(about.keys);
  byId("limits").textContent = `Up to ${about.limits.megabytes} MB each. Files are checked and not kept.`;
  byId("key").append(new Option("all of my keys", ""), ...names.map((name) => new Option(name, name)));
  byId("key-choice").hidden = names.length < 2;
  for (const kind of ["files", "folder"]) {
    byId(`choose-${kind}`).onclick = () => byId(kind).click();
    byId(kind).onchange = ({ target }) => {
      add([...target.files].map((file) => ({ name: file.webkitRelativePath || file.name, file })));
      target.value = "";
    };
  }
  document.ondragover = (event) => {
    event.preventDefault();
    document.body.classList.add("dragging");
  };
  document.ondragleave = () => document.body.classList.remove("dragging");
  document.ondrop = explained(dropped);
  byId("cancel").onclick = cancel;
  byId("clear").onclick = clear;
  byId("deeper").onclick = () => goDeeper(entries.filter(mayGoDeeper));
  byId("report").onclick = explained(() => download("report", "watermark-report.html"));
  byId("csv").onclick = explained(() => download("csv", "watermark-results.csv"));
  if (about.public) return;
  offerLedger();
  offerOriginal();
  byId("key-problems").append(...about.key_problems.map((text) => make("p", { className: "error" }, theirs(text))));
  if (!names.length) throw new Error("There is no key to check with. Create or import one on the AnchorMark Key node.");
}

explained(start)();
