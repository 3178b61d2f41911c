// Draws one file's row on the page for checking files.
import {
  canGoDeeper,
  canGoFurther,
  canRetry,
  classify,
  describeCutShort,
  findWording,
  findWork,
  model,
  wasSifted,
} from "./check-model.js";
import { getRowId, makeDetails, makePreview } from "./common-view.js";
import { byId, make, makeParagraph, theirs } from "./dom.js";
import { describeCause } from "./words.js";

// By the search that is due.
const WAITING = { full: "Nothing yet: a full search follows", deep: "Waiting for the deep search" };
const NO_FILE = "To search this file again, drop it again.";

function describeWait({ next, running }) {
  if (running) return next === "recorded" ? "Comparing it with your recorded works…" : `Searching (${next})…`;
  return next ? (WAITING[next] ?? "Waiting") : "Cancelled";
}

// A public server sends no description.
function describeComparison({ message, ledger, resembles }) {
  if (!ledger) return [message == null ? resembles?.description : model.about.caution];
  if (ledger.description) return [ledger.description];
  return [model.about.caveats[ledger.match], ledger.caveat];
}

// Return the lines about one mark, of which some may be empty.
function describeMark(finding) {
  const showsEdits = finding.correction && classify(finding) !== "other";
  return [
    ...describeComparison(finding),
    model.about.how_found[finding.found_by],
    showsEdits && `It was ${finding.correction.description}.`,
    finding.video?.description,
  ];
}

function describeResult(entry) {
  const { name, result } = entry;
  if (result.error) return [describeCause(result.error, name)];
  return [...describeMark(result), result.labels?.description, result.note, describeCutShort(entry)];
}

const makeLines = (lines) => lines.filter(Boolean).map((line) => makeParagraph(line));

// The first finding repeats the result's own fields.
function makeFurtherMarks(result) {
  const paragraphs = [];
  const nameWork = ({ ledger, resembles }) => (ledger ?? resembles)?.record?.sha256;
  for (const [index, finding] of (result.findings?.slice(1) ?? []).entries()) {
    const number = nameWork(finding) && nameWork(finding) != nameWork(result) ? `Part ${index + 2}. ` : "";
    const words = finding.message == null ? ["No mark was found here."] : ["It also carries “", theirs(finding.message), "”."];
    paragraphs.push(make("p", { className: "message" }, number, ...words));
    paragraphs.push(...makeLines(describeMark(finding)));
  }
  return paragraphs;
}

function makeResultText(entry) {
  const { result } = entry;
  return [
    result.message != null && make("p", { className: "message" }, "“", theirs(result.message), "”"),
    result.recipients && makeParagraph(result.recipients_description, result.recipients.length ? "recipients" : ""),
    ...makeLines(describeResult(entry)),
    ...makeFurtherMarks(result),
    result.advice && !wasSifted(entry) && makeDetails(entry, "What to try", [result.advice]),
    entry.next && makeParagraph(describeWait(entry), "small"),
    entry.failure && makeParagraph(`The ${entry.retry} search failed. ${entry.failure}`, "error"),
  ];
}

function makeNextSteps(entry) {
  const lacksFile = !entry.file && !entry.next && entry.result?.message == null && !entry.result?.error;
  return [
    canRetry(entry) && make("button", { className: "retry" }, "Try again"),
    canGoFurther(entry) && make("button", { className: "further" }, "Search it for my mark"),
    canGoDeeper(entry) && make("button", { className: "deeper" }, "Search deeper"),
    lacksFile && makeParagraph(NO_FILE, "small"),
  ];
}

function makeFigure([caption, src]) {
  return make("figure", {}, make("img", { src, alt: "" }), make("figcaption", {}, caption));
}

// `field` names the entry's field that the input shows.
function makeAddress(entry, field, label) {
  const input = make("input", { value: entry[field] });
  input.dataset.field = field;
  return make("label", {}, label, input);
}

function makeReportControls(entry) {
  const tick = make("input", { type: "checkbox", checked: entry.included });
  return make(
    "div",
    { className: "bar addresses" },
    make("label", { className: "tick" }, tick, " In the report"),
    makeAddress(entry, "foundAt", "Address of this copy"),
    (entry.originalAt || !findWork(entry.result)) && makeAddress(entry, "originalAt", "Address of its original"),
  );
}

function fillRow(row, entry) {
  const { result, next, last, file } = entry;
  const name = makeParagraph(entry.name, "name small");
  if (!result || (next === "full" && last === "quick")) {
    row.className = "waiting";
    row.replaceChildren(make("div", {}, name, make("h2", {}, describeWait(entry)), ...makeNextSteps(entry)));
    return;
  }
  const { headline, tone } = findWording(result);
  const text = make("div", {}, name, make("h2", {}, headline), ...makeResultText(entry), ...makeNextSteps(entry));
  const figures = Object.entries(result.exhibits?.pictures ?? {}).map(makeFigure);
  row.className = tone;
  if (wasSifted(entry)) row.replaceChildren(text, ...(file ? [makePreview(file)] : []));
  else row.replaceChildren(text, ...figures, makeReportControls(entry));
}

export function makeRow(entry) {
  const row = make("li", { id: getRowId(entry) });
  fillRow(row, entry);
  return row;
}

// Fill an entry's row if it is shown, and touch no other. Its group is up to `drawResults`.
export function drawEntry(entry) {
  const row = byId(getRowId(entry));
  if (row) fillRow(row, entry);
}
