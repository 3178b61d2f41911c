// Draws the rows in groups: first the finds, by their work, and then the rest by what they come to.
// A group shows only its first rows until more are asked for, so that thousands of files leave the page quick.
import { UNRECOGNISED, classify, findRecord, findWording, findWork, model } from "./check-model.js";
import { makeRow } from "./check-row-view.js";
import { getRowId } from "./common-view.js";
import { byId, make, setValue, theirs } from "./dom.js";
import { formatCount } from "./words.js";

export const ROWS_AT_ONCE = 25;
const WORKS_AT_ONCE = 50;
const WORKS = "works"; // in the place of a group's key, for how many of their groups are shown
const WAITING = "waiting";
const CANCELLED = "cancelled";
const TITLES = { [WAITING]: "Waiting", [CANCELLED]: "Cancelled, and not in the report" };
const UNSEARCHED = "They look like none of your recorded works, so they were not searched for your mark.";

export const countShown = (key) => model.shown[key] ?? (key === WORKS ? WORKS_AT_ONCE : ROWS_AT_ONCE);

function chooseGroup({ result, next, last }) {
  if (!result) return next ? WAITING : CANCELLED;
  if (next === "full" && last === "quick") return WAITING;
  return findWork(result) ?? classify(result);
}

// Return the entries of each work's group, and of each other group, by their keys and in their order.
function sortIntoGroups() {
  const works = new Map();
  const others = new Map([...Object.keys(model.about.findings), CANCELLED, WAITING].map((key) => [key, []]));
  for (const entry of model.entries) {
    const key = chooseGroup(entry);
    if (!others.has(key) && !works.has(key)) works.set(key, []);
    (others.get(key) ?? works.get(key)).push(entry);
  }
  return [[...works], [...others].filter(([, entries]) => entries.length)];
}

function makeWorkHead(key, { result }) {
  const { name, time } = findRecord(result);
  const pictures = Object.entries(result.exhibits?.pictures ?? {});
  const [, src] = pictures.find(([caption]) => caption.includes("original")) ?? [];
  const input = make("input", { className: "original-at" });
  input.dataset.work = key;
  const date = time ? `Recorded on ${time.slice(0, 10)} (UTC). ` : "The original that was given. ";
  const words = make("div", {}, make("b", {}, theirs(name)), make("p", { className: "small" }, date, make("span")));
  return [src && make("img", { src, alt: "" }), words, make("label", {}, "Address of your original", input)];
}

function makeOtherHead(key, { result }) {
  const title = TITLES[key] ?? findWording(result).headline;
  const explanation = key === UNRECOGNISED && make("p", { className: "small" }, UNSEARCHED);
  return [make("div", {}, make("b", {}, title, ": ", make("span")), explanation)];
}

// Make `parent` hold these elements. Those that are in place are not touched, so that typing in them is not disturbed.
function arrange(parent, elements) {
  const wanted = new Set(elements);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  let place = parent.firstElementChild;
  for (const element of elements) {
    if (element === place) place = place.nextElementSibling;
    else parent.insertBefore(element, place);
  }
}

function drawMoreButton(button, key, count) {
  const left = count - countShown(key);
  Object.assign(button, { className: "more", value: key, hidden: left <= 0 });
  button.textContent = `Show more (${left.toLocaleString("en")} left)`;
  return button;
}

function drawGroup([key, entries], makeHead) {
  const id = `group-${key.replaceAll(" ", "-")}`;
  const section =
    byId(id) ?? make("section", { id }, make("header", {}, ...makeHead(key, entries[0])), make("ol"), make("button"));
  const [header, list, more] = section.children;
  const input = header.querySelector("input");
  section.className = input ? "work" : "";
  header.hidden = !input && model.entries.length < 2;
  header.querySelector("span").textContent = formatCount(entries.length, "file");
  if (input) setValue(input, model.originalsAt[key] ?? "");
  arrange(
    list,
    entries.slice(0, countShown(key)).map((entry) => byId(getRowId(entry)) ?? makeRow(entry)),
  );
  drawMoreButton(more, key, entries.length);
  return section;
}

export function drawResults() {
  const [works, others] = sortIntoGroups();
  const moreWorks = drawMoreButton(byId("more-works") ?? make("button", { id: "more-works" }), WORKS, works.length);
  const workSections = works.slice(0, countShown(WORKS)).map((group) => drawGroup(group, makeWorkHead));
  arrange(byId("results"), [...workSections, moreWorks, ...others.map((group) => drawGroup(group, makeOtherHead))]);
}
