// What the sender adds to the results, and the report, notice and spreadsheet that are made of both.
import { readResultHeader, send } from "./api.js";
import { USER_FIELDS, keepEntries, keepFields } from "./case.js";
import { collectReportFields, model, outdateNotice } from "./check-model.js";
import { CLAIM_INPUTS, drawClaim, drawNotice, drawSummary } from "./check-view.js";
import { explainFailure, listenToRows } from "./common-events.js";
import { byId, saveFile } from "./dom.js";
import { downloadEvidence, tracePack } from "./recheck.js";
import { recall, remember } from "./storage.js";

const REMEMBERED = ["claimant", "contact", "statement", "check_at"]; // from one case to the next
const LARGE_SHARE = 0.9; // of the largest request that the server takes
const STATEMENT =
  "I made this work and own the rights to it. " +
  "I have not allowed this use, and I believe in good faith that the law does not allow it either. " +
  "What I say here is accurate.";

function setClaimField(field, value) {
  model.claim[field] = value;
  model.earlierStatement = null;
  if (REMEMBERED.includes(field) && !model.about.public) remember(field, value);
  keepFields(["claim"]);
  outdateNotice();
  drawClaim();
  drawNotice();
}

// The usual statement goes below the user's own, and a second press takes it away again.
function toggleUsualStatement({ detail: clicks }) {
  if (clicks > 1) return;
  const { statement } = model.claim;
  const isUndone = model.earlierStatement !== null;
  const withUsual = statement.includes(STATEMENT) ? statement : [statement.trim(), STATEMENT].filter(Boolean).join("\n\n");
  setClaimField("statement", isUndone ? model.earlierStatement : withUsual);
  model.earlierStatement = isUndone || withUsual === statement ? null : statement;
  drawClaim();
}

// Only a report has pictures. One of thousands of files fits only without the pictures of those that have no message.
async function requestDocument(path, site = "") {
  const fields = { ...collectReportFields(), site };
  const isLarge = JSON.stringify(fields).length > LARGE_SHARE * model.about.limits.megabytes * 2 ** 20;
  for (const result of fields.results) {
    const showsNothing = result.message == null && !result.resembles;
    if (path !== "report" || (isLarge && showsNothing)) result.exhibits = null;
  }
  model.writing = path;
  drawSummary();
  try {
    return await send(path, fields);
  } finally {
    model.writing = null;
    drawSummary();
  }
}

async function downloadDocument(path, name, { detail: clicks }) {
  if (clicks > 1) return; // a short one is ready before the second click of a double click
  const response = await requestDocument(path);
  saveFile(await response.blob(), name);
}

// Return whether the text was copied. Only localhost and HTTPS have the newer clipboard, and the older takes the selection.
async function copySelected(text) {
  try {
    await navigator.clipboard.writeText(text);
    return true;
  } catch {
    return document.execCommand("copy");
  }
}

async function copyNotice(site) {
  const { revision } = model;
  const response = await requestDocument("notice", site);
  const { sites, without_address } = readResultHeader(response);
  const notice = { text: await response.text(), copied: null, site, sites, unplaced: without_address };
  if (revision !== model.revision) return copyNotice(site);
  model.notice = notice;
  drawNotice();
  byId("notice").select();
  notice.copied = await copySelected(notice.text);
  drawNotice();
}

function setIncluded(entry, tick) {
  entry.included = tick.checked;
  keepEntries([entry], USER_FIELDS);
  outdateNotice();
  drawSummary();
}

function setAddress(entry, input) {
  const { field } = input.dataset;
  entry[field] = input.value;
  entry.typed = [...new Set([...entry.typed, field])];
  keepEntries([entry], USER_FIELDS);
  outdateNotice();
  drawNotice();
}

function setOriginalAddress({ target }) {
  if (!target.dataset.work) return;
  model.originalsAt[target.dataset.work] = target.value;
  keepFields(["originalsAt"]);
  outdateNotice();
  drawNotice();
}

export function recallClaim() {
  if (model.about.public) return;
  for (const field of REMEMBERED) model.claim[field] = recall(field);
}

export function offerClaim() {
  for (const [field, id] of Object.entries(CLAIM_INPUTS)) {
    byId(id).oninput = ({ target }) => setClaimField(field, target.value);
  }
  listenToRows(model, "change", ".tick input", setIncluded);
  listenToRows(model, "input", "[data-field]", setAddress);
  byId("results").addEventListener("input", setOriginalAddress);
  byId("to-claim").onclick = () => byId("claim").scrollIntoView();
  byId("usual-statement").onclick = toggleUsualStatement;
  byId("report").onclick = explainFailure(model, (click) => downloadDocument("report", "watermark-report.html", click));
  byId("csv").onclick = explainFailure(model, (click) => downloadDocument("csv", "watermark-results.csv", click));
  byId("evidence").onclick = explainFailure(model, downloadEvidence);
  byId("trace").onclick = explainFailure(model, tracePack);
  byId("name-recipients").onchange = ({ target }) => {
    model.namesRecipients = target.checked;
    outdateNotice();
    drawNotice();
  };
  byId("copy-notice").onclick = explainFailure(model, () => copyNotice(""));
  byId("site").onchange = explainFailure(model, ({ target }) => copyNotice(target.value));
}
