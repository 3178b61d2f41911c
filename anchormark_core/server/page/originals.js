// Marked originals that the user gives, for work that no ledger has.
import { askForJson } from "./api.js";
import { keepFields, keepFilesOf } from "./case.js";
import { findRecord, model } from "./check-model.js";
import { makeId } from "./common-model.js";
import { drawOriginals } from "./check-view.js";
import { removeFiles } from "./file-store.js";

let resending = null;

function sendOriginal(file) {
  const query = new URLSearchParams({ name: file.name, key: model.key });
  return askForJson(`original?${query}`, { method: "POST", body: file });
}

// The server forgets its originals when it is restarted.
export function resendOriginals() {
  async function resend() {
    for (const original of model.originals) {
      if (!original.file)
        throw new Error(`The browser no longer has the original ${original.name}. Choose it again, or remove it.`);
      original.token = (await sendOriginal(original.file)).original;
    }
    keepFields(["originals"]);
  }

  resending ??= resend().finally(() => (resending = null));
  return resending;
}

function setOriginals(originals) {
  const removed = model.originals.filter((original) => !originals.includes(original));
  model.originals = originals;
  if (removed.length && model.about.keeps_case) removeFiles(removed.map((original) => original.id));
  keepFields(["originals"]);
  drawOriginals();
  return removed;
}

// Add an original, and return those that it replaces. One mark has one original, so the earlier was a mistake.
export async function addOriginal(file) {
  model.readingOriginal = true;
  drawOriginals();
  try {
    const { original: token, message, mark, sha256 } = await sendOriginal(file);
    const others = model.originals.filter((original) => original.mark !== mark);
    const most = model.about.at_once.originals;
    if (others.length >= most) throw new Error(`A case takes ${most} originals. Remove one, or seal them into your ledger.`);
    const original = { id: makeId(), name: file.name, message, mark, sha256, token, file };
    keepFilesOf([original]);
    return setOriginals([...others, original]);
  } finally {
    model.readingOriginal = false;
    drawOriginals();
  }
}

export const removeOriginal = (id) => setOriginals(model.originals.filter((original) => original.id !== id));

// Tell whether a result was reached with one of these originals.
export function restsOn(result, originals) {
  const given = (result?.findings ?? []).map(findRecord).filter((record) => record && !record.time);
  return given.some((record) => originals.some((original) => original.sha256 === record.sha256));
}
