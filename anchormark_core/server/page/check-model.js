// All that the page for checking files knows, and what follows from it. See common-model.js for the rules.
import { addEntry, makeBackupFields, makeCommonFields } from "./common-model.js";

export const NO_ORIGINAL = { reading: false, token: "", name: "", message: "" }; // the token is the server's

export const model = {
  ...makeCommonFields(),
  key: "", // the name of the key to check with, or "" for all keys
  original: { ...NO_ORIGINAL },
  claim: { claimant: "", contact: "", statement: "", check_at: "", found_at: "" }, // as typed, under the server's names
  notice: null, // { text, copied }, where `copied` is null until the browser has answered
  ledger: {
    open: false,
    search: "", // as typed
    records: [], // those that are listed, newest first
    totals: null, // { search, count, matches, unexported }, of the latest listing
    hasOlder: false,
    backup: makeBackupFields(),
  },
};

export function addFile({ name, file }) {
  return addEntry(model, {
    name,
    file,
    key: model.key,
    next: "quick", // the search that is due: "quick", "full", "deep" or null
    running: false,
    cancelled: false,
    last: null, // the search that gave the result
    result: null, // the answer of /api/verify, or { image, error }
    included: true, // in the report
    foundAt: "",
    originalAt: "",
  });
}

export const isFinished = (entry) => Boolean(entry.result) && !entry.next;
export const lacksMessage = (result) => !result.error && result.message == null;
export const canGoDeeper = (entry) => isFinished(entry) && lacksMessage(entry.result) && entry.last !== "deep";

// Return the key of `about.findings` that a result comes to.
export function classify(result) {
  if (result.error) return "error";
  if (result.resembles && !result.detected) return "resembles";
  const match = result.ledger?.match;
  return model.about.findings[match] ? match : result.verdict;
}

export function describeCutShort({ cancelled, last }) {
  return cancelled && last === "quick" ? "Only the quick search was run." : null;
}

function makeReportResult(entry) {
  const notes = [entry.result.note, describeCutShort(entry)].filter(Boolean);
  return {
    ...entry.result,
    found_at: entry.foundAt.trim(),
    original_at: entry.originalAt.trim(),
    note: notes.join(" ") || null,
  };
}

// Return what goes into a report: the chosen files' results, how many are chosen, and the sender's details.
export function collectReportFields() {
  const chosen = model.entries.filter((entry) => entry.included);
  const fields = { results: chosen.filter(isFinished).map(makeReportResult), total: chosen.length };
  for (const [name, value] of Object.entries(model.claim)) fields[name] = value.trim();
  return fields;
}
