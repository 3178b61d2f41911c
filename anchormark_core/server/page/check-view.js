// Draws the page for checking files from its model. The groups and their rows have views of their own.
import {
  canGoDeeper,
  canGoFurther,
  canRetry,
  findWording,
  isFinished,
  listEvidenceEntries,
  listPackEntries,
  model,
  wasSifted,
} from "./check-model.js";
import { drawResults } from "./check-results-view.js";
import { hasFiles } from "./common-model.js";
import { drawAlert, drawProgress, drawSkipped } from "./common-view.js";
import { byId, make, makeParagraph, setValue, theirs } from "./dom.js";
import { describeTimeLeft } from "./time-left.js";
import { NO_KEY, formatCount } from "./words.js";

const DRAW_DELAY = 200; // milliseconds for which results gather
const NAMED_PROBLEMS = 20;
const DOCUMENTS = {
  report: ["report", "Download the report"],
  notice: ["copy-notice", "Copy a short notice"],
  evidence: ["evidence", "Download the evidence"],
  csv: ["csv", "Download the spreadsheet"],
};

let drawTimer = null;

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
  const kept = "This browser holds a copy of each until you press Clear.";
  byId("limits").textContent =
    `Up to ${about.limits.megabytes} MB each. ${about.keeps_case ? kept : "Files are checked and not kept."}`;
  for (const element of document.querySelectorAll(".private")) element.hidden = about.public;
  byId("claimant-words").textContent = about.public ? "Your name" : "Who is claiming";
  byId("no-record").textContent = about.holdings ? "Not in your ledger?" : "Do you have the file that you published?";
  drawOwner();
  drawKeys();
}

export function drawCaseProblem() {
  const { caseProblem, isTakenOver } = model;
  drawAlert("case-problem", caseProblem && (isTakenOver ? caseProblem : `A reload may lose this case. ${caseProblem}`));
  for (const id of ["drop", "run"]) byId(id).inert = isTakenOver;
}

function makeOriginal({ id, name, message }) {
  const remove = make("button", { value: id }, "Remove");
  return make("p", {}, theirs(name), " carries “", theirs(message), "”. ", remove);
}

export function drawOriginals() {
  byId("originals").replaceChildren(...model.originals.map(makeOriginal), model.readingOriginal ? "Reading it…" : "");
  byId("choose-original").disabled = model.readingOriginal;
}

export function drawClaim() {
  for (const [field, id] of Object.entries(CLAIM_INPUTS)) setValue(byId(id), model.claim[field]);
  byId("usual-statement").textContent =
    model.earlierStatement === null ? "Fill in a usual statement" : "Undo the usual statement";
}

function describeNotice({ copied, unplaced }) {
  if (copied === null) return "";
  const warning = unplaced ? `Before you send it, give the address of ${formatCount(unplaced, "more file")} above. ` : "";
  return warning + (copied ? "Copied. Paste it into the site's form:" : "Copy this into the site's form:");
}

export function drawNotice() {
  const { notice } = model;
  byId("evidence-news").hidden = !model.evidenceNews;
  byId("evidence-news").textContent = model.evidenceNews?.description ?? "";
  byId("evidence-news").className = model.evidenceNews?.unstamped ? "error" : "";
  byId("notice-box").hidden = !notice;
  byId("outdated").hidden = Boolean(notice) || !model.isNoticeOutdated;
  if (!notice) return;
  setValue(byId("notice"), notice.text);
  byId("copied").textContent = describeNotice(notice);
  byId("site-choice").hidden = notice.sites.length < 2;
  const sites = ["", ...notice.sites];
  if (sites.join() !== [...byId("site").options].map((option) => option.value).join()) {
    byId("site").replaceChildren(...sites.map((site) => new Option(site || "all sites", site)));
  }
  setValue(byId("site"), notice.site);
}

function describeTotal(finished) {
  const counts = new Map(Object.values(model.about.findings).map((wording) => [wording, 0]));
  for (const { result } of finished) counts.set(findWording(result), counts.get(findWording(result)) + 1);
  const sentences = [`Checked ${finished.length.toLocaleString("en")} of ${formatCount(model.entries.length, "file")}.`];
  for (const [{ headline }, count] of counts) if (count) sentences.push(`${headline}: ${count.toLocaleString("en")}.`);
  return sentences.join(" ");
}

function drawChosen(finished) {
  const searched = finished.filter((entry) => !wasSifted(entry));
  const count = searched.filter((entry) => entry.included).length;
  const hasAny = finished.some((entry) => entry.included);
  for (const [name, [id, label]] of Object.entries(DOCUMENTS)) {
    byId(id).disabled = !hasAny || Boolean(model.writing);
    byId(id).textContent = model.writing === name ? "Writing it…" : label;
  }
  byId("evidence").disabled ||= !listEvidenceEntries().length;
  const rest = searched.length < finished.length ? " Those that are not among your works are only counted." : "";
  byId("chosen").textContent =
    `Chosen: ${count} of ${formatCount(searched.length, "file")}.${rest} For a PDF, open the report and print it.`;
}

function drawNextSteps(isBusy) {
  const [retry, further, deeper] = [canRetry, canGoFurther, canGoDeeper].map((applies) => model.entries.filter(applies).length);
  Object.assign(byId("retry"), { hidden: isBusy || !retry, textContent: `Try again: ${formatCount(retry, "file")}` });
  Object.assign(byId("further"), {
    hidden: isBusy || !further,
    textContent: `Search the other ${further > 1 ? formatCount(further, "file") : "file"} for my mark`,
  });
  byId("deeper").hidden = isBusy || deeper < 2;
}

function drawBuyers(finished, isBusy) {
  const pack = listPackEntries();
  const offer = model.hasTracedInVain ? "Together too, they name no buyer" : `Look for a buyer in ${pack.length} files together`;
  byId("trace").hidden = isBusy || pack.length < 2 || pack.every(({ result }) => result.recipients.length);
  byId("trace").disabled = Boolean(model.writing) || model.hasTracedInVain;
  byId("trace").textContent = model.writing === "trace" ? "Adding them up…" : offer;
  byId("recipients-choice").hidden = !finished.some(({ result }) => result.recipients?.length);
  byId("name-recipients").checked = model.namesRecipients;
}

// Draw what depends on all entries together, and put their rows into groups.
export function drawSummary() {
  const { entries } = model;
  const finished = entries.filter(isFinished);
  const isBusy = entries.some((entry) => entry.next);
  byId("run").hidden = !hasFiles(model);
  byId("cleared").hidden = !model.cleared;
  byId("total").textContent = describeTotal(finished);
  byId("time-left").textContent = describeTimeLeft();
  drawNextSteps(isBusy);
  drawBuyers(finished, isBusy);
  drawProgress(finished.length, entries.length, isBusy);
  drawResults();
  drawChosen(finished);
  drawNotice();
}

export function drawSoon() {
  drawTimer ??= setTimeout(() => {
    drawTimer = null;
    drawSummary();
  }, DRAW_DELAY);
}

export function drawFiles() {
  const problems = model.addressProblems.slice(0, NAMED_PROBLEMS);
  const more = model.addressProblems.length - problems.length;
  if (more) problems.push(`And ${more} more.`);
  byId("address-problems").replaceChildren(...problems.map((problem) => makeParagraph(problem, "error")));
  drawSkipped(model);
  drawOriginals();
  drawClaim();
  drawSummary();
}
