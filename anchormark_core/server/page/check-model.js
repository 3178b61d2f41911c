// All that the page for checking files knows, and what follows from it. See common-model.js for the rules.
import { addEntry, makeCommonFields } from "./common-model.js";

export const UNRECOGNISED = "not among your recorded works";
const GIVEN = " as given"; // ends the key of a wording for an original that no ledger has
const COPIES = ["same", "altered", "resembles"];

export const model = {
  ...makeCommonFields(),
  key: "", // the name of the key to check with, or "" for all keys
  originals: [], // each { id, name, message, mark, sha256, token, file }. The token is the server's
  readingOriginal: false,
  claim: { claimant: "", contact: "", statement: "", check_at: "", found_at: "" }, // as typed, under the server's names
  earlierStatement: null, // the user's own, once the usual one was added to it
  originalsAt: {}, // the address of each work's original, by the work's SHA-256
  addressProblems: [],
  notice: null, // { text, copied, site, sites, unplaced }, where `copied` is null until the browser has answered
  isNoticeOutdated: false,
  revision: 0, // counts the changes that would change a notice
  writing: null, // the document that is on its way: "report", "csv", "notice", "evidence" or "trace"
  namesRecipients: false, // in the notice and the evidence. A reload turns it off again
  hasTracedInVain: false, // whether the files, as they are now, name no buyer together
  evidenceNews: null, // what the server said of the last bundle
  shown: {}, // how many rows a group shows, if more were asked for
  paces: {}, // for each search, the { count, seconds, followed } of those that have ended
  cleared: null, // the case that Clear took away, until it can no longer be brought back
  caseProblem: null, // why the case is not being kept
  isTakenOver: false, // by another tab
};

export function addFile({ name, file, address }) {
  return addEntry(model, {
    name,
    file, // null if the browser could not open it, or has not kept it
    stamp: stampFile(name, file),
    key: model.key,
    next: null, // the search that is due: "recorded", "quick", "full", "deep" or null
    running: false,
    last: null, // the search that gave the result
    holdings: null, // the state of the ledger at that search
    result: null, // the answer of /api/verify, or { image, error }
    retry: null, // the search that was cancelled or has failed
    failure: null, // why it failed, if an earlier result stands
    included: true, // in the report
    foundAt: address ?? "",
    originalAt: "",
    typed: [], // those of the last two fields that the user has typed in
  });
}

// Return what is the same for a file that is dropped again.
export const stampFile = (name, file) => JSON.stringify([name, file?.size, file?.lastModified]);

export const isFinished = (entry) => Boolean(entry.result) && !entry.next;
export const lacksMessage = (result) => !result.error && result.message == null;
export const wasSifted = (entry) => entry.result?.verdict === UNRECOGNISED;
export const canRetry = (entry) => Boolean(entry.retry && entry.file) && !entry.next;
const canGoOn = (entry) => isFinished(entry) && Boolean(entry.file) && !entry.retry && lacksMessage(entry.result);
export const canGoFurther = (entry) => canGoOn(entry) && wasSifted(entry);
export const canGoDeeper = (entry) => canGoOn(entry) && !wasSifted(entry) && entry.last !== "deep";
export const findRecord = (finding) => (finding.ledger ?? finding.resembles)?.record;

// Return what a result comes to.
export function classify(result) {
  if (result.error) return "error";
  if (result.resembles && !result.detected) return "resembles";
  const match = result.ledger?.match;
  return model.about.findings[match] ? match : result.verdict;
}

// Return a result's headline and tone.
export function findWording(result) {
  const { findings } = model.about;
  const kind = classify(result);
  const isGiven = Boolean(findRecord(result)) && !findRecord(result).time;
  return (isGiven && findings[kind + GIVEN]) || findings[kind];
}

// Return the SHA-256 of the work that a result shows, if it shows one.
export function findWork(result) {
  const isCopy = COPIES.includes(classify(result)) || result.ledger?.match === "unrecorded";
  return (isCopy && findRecord(result)?.sha256) || null;
}

export function describeCutShort({ retry, last }) {
  return retry === "full" && last === "quick" ? "Only the quick search was run." : null;
}

export function makeReportResult(entry) {
  const notes = [entry.result.note, describeCutShort(entry)].filter(Boolean);
  const ofWork = model.originalsAt[findWork(entry.result)] ?? "";
  return {
    ...entry.result,
    found_at: entry.foundAt.trim(),
    original_at: entry.originalAt.trim() || ofWork.trim(),
    note: notes.join(" ") || null,
  };
}

// Return what goes into a report: the chosen files' results, how many there will be, and the sender's details.
// A file that was cancelled before it had any result is no part of it.
export function collectReportFields() {
  const chosen = model.entries.filter((entry) => entry.included && (entry.result || entry.next));
  return { results: chosen.filter(isFinished).map(makeReportResult), total: chosen.length, ...collectClaim() };
}

export function collectClaim() {
  const texts = Object.entries(model.claim).map(([name, value]) => [name, value.trim()]);
  return { ...Object.fromEntries(texts), name_recipients: model.namesRecipients };
}

// Return the chosen files that show a sold work, and name no buyer by themselves.
export function listPackEntries() {
  return model.entries.filter(
    (entry) => entry.included && isFinished(entry) && entry.result.recipients?.every(({ works }) => works > 1),
  );
}

// Return the chosen files that show a work in the ledger.
export function listEvidenceEntries() {
  const showsRecord = (finding) => findWork(finding) && findRecord(finding).uid;
  return model.entries.filter((entry) => entry.included && isFinished(entry) && entry.result.findings?.some(showsRecord));
}

export function outdateNotice() {
  model.revision += 1;
  model.isNoticeOutdated ||= Boolean(model.notice);
  model.notice = null;
  model.evidenceNews = null;
  model.hasTracedInVain = false;
}
