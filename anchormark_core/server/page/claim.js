// What the sender adds to the results, and the report, notice and spreadsheet that are made of both.
import { send } from "./api.js";
import { collectReportFields, model } from "./check-model.js";
import { CLAIM_INPUTS, drawClaim, drawNotice, drawSummary } from "./check-view.js";
import { explainFailure, listenToRows } from "./common-events.js";
import { byId, saveFile } from "./dom.js";
import { recall, remember } from "./storage.js";

const REMEMBERED = ["claimant", "contact", "statement", "check_at"];
const LARGE_SHARE = 0.9; // of the largest request that the server takes
const STATEMENT =
  "I made this work and own the rights to it. " +
  "I have not allowed this use, and I believe in good faith that the law does not allow it either. " +
  "What I say here is accurate.";

function setClaimField(field, value) {
  model.claim[field] = value;
  if (REMEMBERED.includes(field)) remember(field, value);
  drawClaim();
}

// Only a report has pictures. One of thousands of files fits only without the pictures of those that have no message.
function requestDocument(path) {
  const fields = collectReportFields();
  const isLarge = JSON.stringify(fields).length > LARGE_SHARE * model.about.limits.megabytes * 2 ** 20;
  for (const result of fields.results) {
    const showsNothing = result.message == null && !result.resembles;
    if (path !== "report" || (isLarge && showsNothing)) result.exhibits = null;
  }
  return send(path, fields);
}

async function downloadDocument(path, name) {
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

async function copyNotice() {
  const response = await requestDocument("notice");
  const notice = { text: await response.text(), copied: null };
  model.notice = notice;
  drawNotice();
  byId("notice").select();
  notice.copied = await copySelected(notice.text);
  drawNotice();
}

function setIncluded(entry, tick) {
  entry.included = tick.checked;
  model.notice = null; // it was made of other files
  drawSummary();
}

function setAddress(entry, input) {
  entry[input.dataset.field] = input.value;
}

export function offerClaim() {
  model.claim.found_at = byId("found-at").value; // a browser may have filled it in again
  for (const field of REMEMBERED) model.claim[field] = recall(field);
  drawClaim();
  for (const [field, id] of Object.entries(CLAIM_INPUTS)) {
    byId(id).oninput = ({ target }) => setClaimField(field, target.value);
  }
  listenToRows(model, "change", ".tick input", setIncluded);
  listenToRows(model, "input", "[data-field]", setAddress);
  byId("to-claim").onclick = () => byId("claim").scrollIntoView();
  byId("usual-statement").onclick = () => setClaimField("statement", STATEMENT);
  byId("report").onclick = explainFailure(model, () => downloadDocument("report", "watermark-report.html"));
  byId("csv").onclick = explainFailure(model, () => downloadDocument("csv", "watermark-results.csv"));
  byId("copy-notice").onclick = explainFailure(model, copyNotice);
}
