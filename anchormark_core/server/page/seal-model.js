// All that the page for sealing files knows, and what follows from it. See common-model.js for the rules.
import { addEntry, makeCommonFields } from "./common-model.js";

export const MAX_MESSAGE_BYTES = 64;
export const STRONGEST_MESSAGE_BYTES = 16;
export const NO_PUBLISHING = { label: "none", creator: "", rights: "", china_producer: "", without_workflow: false, sign: false };

export const model = {
  ...makeCommonFields(),
  choices: { message: "", key: "", strength: "normal", record: true }, // the message is as typed
  recalledMessage: "", // the one that was filled in for the chosen key
  publishing: { ...NO_PUBLISHING },
  certificate: null, // what the server says of the one that signs, once that is asked
  isAdopting: false, // a new certificate
  selling: {
    file: null, // the list of buyers
    columns: [], // its headings, if it has several
    column: "", // the chosen one's number
    buyers: [], // each { name, folder }
    listNews: null, // { text, isFailure }
    isCopying: false,
    isZipping: false,
    copies: [], // each { entryId, buyer, name, file, blob, record, saved }, where `buyer` is one of `buyers`
    leftOut: 0, // copies that the user has already
    notes: [], // each { name, text, isFailure }
  },
  sealing: false,
  zipping: false,
  unreceived: [], // each { record, name } that was sealed before a reload, and never downloaded
  comparedId: null, // of the entry that is shown before and after
};

export function addFile({ name, file }) {
  return addEntry(model, {
    name,
    file,
    state: "waiting", // or "running", "cancelled", "failed" or "sealed"
    done: 0, // the share of its sealing
    error: null, // why it failed
    blob: null, // the sealed copy
    result: null, // what the server says of the sealed copy
    saved: false,
  });
}

export const listInState = (...states) => model.entries.filter((entry) => states.includes(entry.state));
export const listDue = () => listInState("waiting", "cancelled", "failed");
export const hasUnsaved = () => [...listInState("sealed"), ...model.selling.copies].some((made) => !made.saved);
export const isExample = () => model.about.examples.includes(model.choices.message.trim());
export const countMessageBytes = () => new TextEncoder().encode(model.choices.message.trim()).length;
