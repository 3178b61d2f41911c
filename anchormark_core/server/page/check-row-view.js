// Draws one file's row on the page for checking files.
import { canGoDeeper, classify, describeCutShort, isFinished, model } from "./check-model.js";
import { drawRow, makeDetails } from "./common-view.js";
import { make, makeParagraph, theirs } from "./dom.js";
import { describeCause } from "./words.js";

// By the search that is due.
const WAITING = { quick: "Waiting", full: "Nothing yet: a full search follows", deep: "Waiting for the deep search" };

function describeWait({ next, running }) {
  if (running) return `Searching (${next})…`;
  return next ? WAITING[next] : "Cancelled";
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
  return [...describeMark(result), result.note, describeCutShort(entry)];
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
    ...makeLines(describeResult(entry)),
    ...makeFurtherMarks(result),
    result.advice && makeDetails(entry, "What to try", [result.advice]),
    canGoDeeper(entry) && make("button", { className: "deeper" }, "Search deeper"),
  ];
}

function makeFigure([caption, src]) {
  return make("figure", {}, make("img", { src, alt: "" }), make("figcaption", {}, caption));
}

// `field` names the entry's field that the input shows.
function makeAddress(entry, field, label) {
  const input = make("input", { value: entry[field], ariaLabel: label, placeholder: label });
  input.dataset.field = field;
  return make("label", {}, input);
}

function makeReportControls(entry) {
  const tick = make("input", { type: "checkbox", checked: entry.included });
  return make(
    "div",
    { className: "bar addresses" },
    make("label", { className: "tick" }, tick, " In the report"),
    makeAddress(entry, "foundAt", "Address of this copy"),
    makeAddress(entry, "originalAt", "Address of its original"),
  );
}

export function drawEntry(entry) {
  const name = makeParagraph(entry.name, "name small");
  if (!isFinished(entry)) {
    const text = make("div", {}, name, make("h2", {}, describeWait(entry)));
    drawRow(entry, "waiting", [text]);
    return;
  }
  const { headline, tone } = model.about.findings[classify(entry.result)];
  const text = make("div", {}, name, make("h2", {}, headline), ...makeResultText(entry));
  const figures = Object.entries(entry.result.exhibits?.pictures ?? {}).map(makeFigure);
  drawRow(entry, tone, [text, ...figures, makeReportControls(entry)]);
}
