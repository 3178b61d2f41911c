// The bundle of evidence. The server gets the files and checks them again, since it believes no result from a page.
import { ask, readResultHeader } from "./api.js";
import { collectClaim, listEvidenceEntries, makeReportResult, model } from "./check-model.js";
import { drawSummary } from "./check-view.js";
import { saveFile, spellOutControls } from "./dom.js";

function describeFile(entry) {
  const { found_at, original_at } = makeReportResult(entry);
  return { name: entry.name, size: entry.file.size, search: entry.last, key: entry.key, found_at, original_at };
}

function makeBody(entries) {
  const lost = entries.find((entry) => !entry.file);
  if (lost) throw new Error(`The evidence holds the files themselves. Drop ${spellOutControls(lost.name)} again, or untick it.`);
  const head = JSON.stringify({ ...collectClaim(), files: entries.map(describeFile) });
  const body = new Blob([head, "\n", ...entries.map((entry) => entry.file)]);
  const { megabytes } = model.about.limits;
  if (body.size > megabytes * 2 ** 20) throw new Error(`The chosen copies have more than ${megabytes} MB. Untick some.`);
  return body;
}

export async function downloadEvidence({ detail: clicks }) {
  if (clicks > 1) return;
  const body = makeBody(listEvidenceEntries());
  Object.assign(model, { writing: "evidence", evidenceNews: null });
  drawSummary();
  try {
    const response = await ask("evidence", { method: "POST", body });
    saveFile(await response.blob(), "evidence.zip");
    model.evidenceNews = readResultHeader(response);
  } finally {
    model.writing = null;
    drawSummary();
  }
}
