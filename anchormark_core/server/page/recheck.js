// The bundle of evidence, and the buyers that a pack names together. The server gets the files and checks them again.
import { ask, readResultHeader } from "./api.js";
import { keepEntries } from "./case.js";
import { collectClaim, listEvidenceEntries, listPackEntries, makeReportResult, model, outdateNotice } from "./check-model.js";
import { drawEntry } from "./check-row-view.js";
import { drawSummary } from "./check-view.js";
import { saveFile, spellOutControls } from "./dom.js";

function describeFile(entry) {
  const { found_at, original_at } = makeReportResult(entry);
  return { name: entry.name, size: entry.file.size, search: entry.last, key: entry.key, found_at, original_at };
}

function makeBody(entries) {
  const lost = entries.find((entry) => !entry.file);
  if (lost) throw new Error(`That needs the files themselves. Drop ${spellOutControls(lost.name)} again, or untick it.`);
  const head = JSON.stringify({ ...collectClaim(), files: entries.map(describeFile) });
  const body = new Blob([head, "\n", ...entries.map((entry) => entry.file)]);
  const { megabytes } = model.about.limits;
  if (body.size > megabytes * 2 ** 20) throw new Error(`The chosen copies have more than ${megabytes} MB. Untick some.`);
  return body;
}

// `take` gets the server's answer.
async function sendFiles(path, entries, take) {
  const body = makeBody(entries);
  model.writing = path;
  drawSummary();
  try {
    await take(await ask(path, { method: "POST", body }));
  } finally {
    model.writing = null;
    drawSummary();
  }
}

export async function downloadEvidence({ detail: clicks }) {
  if (clicks > 1) return;
  model.evidenceNews = null;
  await sendFiles("evidence", listEvidenceEntries(), async (response) => {
    saveFile(await response.blob(), "evidence.zip");
    model.evidenceNews = readResultHeader(response);
  });
}

export async function tracePack({ detail: clicks }) {
  if (clicks > 1) return;
  const entries = listPackEntries();
  await sendFiles("trace", entries, async (response) => {
    const { results } = await response.json();
    for (const [index, entry] of entries.entries()) {
      const { recipients, recipients_description } = results[index];
      entry.result &&= { ...entry.result, recipients, recipients_description };
      drawEntry(entry);
    }
    keepEntries(entries, ["result"]);
    outdateNotice();
    model.hasTracedInVain = !results.some(({ recipients }) => recipients?.length);
  });
}
