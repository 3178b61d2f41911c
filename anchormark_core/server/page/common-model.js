// The fields that the pages' models share.
//
// A model is plain data that `structuredClone` can copy, with no element and no function in it. An event changes the
// model, and then asks a view to draw the part that has changed. A view only reads the model, and keeps nothing.

// The `news` beside a button that exports a backup is null, or one of:
//   { kind: "exported", name, description, newest, damaged }
//   { kind: "saved" }
//   { kind: "importing" }
//   { kind: "imported", description }
export const makeBackupFields = () => ({ exporting: false, news: null });

export function makeCommonFields() {
  return {
    about: null, // the answer of /api/about
    problem: null, // the sentence at the top of the page
    ledgerNotice: null,
    reminder: { text: null, backup: makeBackupFields() },
    dragging: false,
    reading: 0, // drops whose files are still being listed
    entries: [], // one for each file, in the order of the rows
    skipped: { names: [], open: false },
  };
}

// Return an id that no earlier visit has used.
export const makeId = () => crypto.getRandomValues(new BigUint64Array(1))[0].toString(36);

export function addEntry(model, fields) {
  const entry = { id: makeId(), detailsOpen: false, ...fields };
  model.entries.push(entry);
  return entry;
}

export function addSkipped(model, picks) {
  model.skipped.names = [...new Set([...model.skipped.names, ...picks.map((pick) => pick.name)])];
}

export const hasFiles = (model) => model.entries.length > 0 || model.skipped.names.length > 0;
