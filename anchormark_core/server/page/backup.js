// Exporting a backup of the ledger, and the reminder to do so.
import { ask, askForJson, readResultHeader, send } from "./api.js";
import { explainFailure } from "./common-events.js";
import { drawLedgerNotice, drawReminder } from "./common-view.js";
import { byId, saveFile } from "./dom.js";

export function warnOfLedger(model, notice) {
  model.ledgerNotice = notice ?? null;
  drawLedgerNotice(model);
}

export async function refreshReminder(model) {
  const answer = await askForJson("ledger?before=1");
  warnOfLedger(model, answer.ledger_notice);
  model.reminder.text = answer.reminder;
  model.reminder.backup.news = null;
  drawReminder(model);
}

// Make `button` export a backup. `backup` is its part of the model, which `draw` shows in `newsBox`.
export function offerExport(model, { backup, button, newsBox, draw, afterSaving }) {
  // Not by a link, since a browser shows a failed download in a corner, and without its cause.
  async function exportBackup() {
    backup.exporting = true;
    draw();
    try {
      const response = await ask("backup?saved=0");
      const { name, description, newest, damaged } = readResultHeader(response);
      saveFile(await response.blob(), name);
      backup.news = { kind: "exported", name, description, newest, damaged };
    } finally {
      backup.exporting = false;
      draw();
    }
  }

  // A browser never says whether the file was saved, so the records count as backed up only once the user says that it was.
  const confirmSaved = explainFailure(model, async () => {
    await send("backup/saved", { newest: backup.news.newest });
    backup.news = { kind: "saved" };
    draw();
    await afterSaving();
  });

  button.onclick = explainFailure(model, exportBackup);
  newsBox.onclick = ({ target }) => {
    if (target.matches("button")) confirmSaved();
  };
}

export function offerReminder(model) {
  const [newsBox, button] = byId("reminder").children;
  offerExport(model, {
    backup: model.reminder.backup,
    button,
    newsBox,
    draw: () => drawReminder(model),
    afterSaving: () => refreshReminder(model),
  });
  // The ledger may have changed in another tab. A question about an export stays until it is answered.
  window.addEventListener("focus", () => {
    if (!model.reminder.backup.news && !model.reminder.backup.exporting) refreshReminder(model).catch(console.warn);
  });
}
