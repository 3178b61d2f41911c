// The fields that both pages' models have.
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
    entries: [], // one for each file, in the order of the rows
    nextId: 1,
    skipped: { names: [], open: false },
  };
}

export function addEntry(model, fields) {
  const entry = { id: model.nextId, detailsOpen: false, ...fields };
  model.nextId += 1;
  model.entries.push(entry);
  return entry;
}

export function clearFiles(model) {
  model.entries = [];
  model.skipped.names = [];
}

export const hasFiles = (model) => model.entries.length > 0 || model.skipped.names.length > 0;
