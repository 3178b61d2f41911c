// The owner's ways to look through the ledger, forget records and import a backup.
import { askForJson, send } from "./api.js";
import { offerExport, offerReminder, refreshReminder, warnOfLedger } from "./backup.js";
import { model } from "./check-model.js";
import { explainFailure } from "./common-events.js";
import { byId } from "./dom.js";
import { drawBackup, drawLedger, drawRecords } from "./ledger-view.js";

// List the newest records, or add those that are older than the record whose id is `before`.
async function listRecords(before = "") {
  const { ledger } = model;
  const { search } = ledger;
  const query = new URLSearchParams({ before, search });
  const { count, matches, records, unexported, ledger_notice } = await askForJson(`ledger?${query}`);
  warnOfLedger(model, ledger_notice);
  const isOutdated = search !== ledger.search || (before && before !== ledger.records.at(-1)?.id);
  if (isOutdated) return;
  const kept = before ? ledger.records : [];
  ledger.records = [...kept, ...records];
  ledger.totals = { search, count, matches, unexported };
  ledger.hasOlder = records.length > 0 && ledger.records.length < matches;
  drawRecords(kept.length);
}

async function forgetRecords(ids, what) {
  if (!confirm(`Forget ${what} for good? Copies can then no longer be compared with it.`)) return;
  await send("ledger/forget", { ids });
  await listRecords();
}

function setNews(news) {
  model.ledger.backup.news = news;
  drawBackup();
}

async function importBackup({ target }) {
  const [file] = target.files;
  setNews({ kind: "importing" });
  try {
    const { description } = await askForJson("backup", { method: "POST", body: file });
    setNews({ kind: "imported", description });
  } catch (error) {
    setNews(null);
    throw error;
  } finally {
    target.value = "";
  }
  await listRecords();
}

function openLedger() {
  model.ledger.open = true;
  drawLedger();
}

function offerRecords() {
  const forgetOne = explainFailure(model, ({ target }) => forgetRecords([Number(target.value)], `record ${target.value}`));
  byId("records").onclick = (event) => {
    if (event.target.matches("button")) forgetOne(event);
  };
  byId("forget-all").onclick = explainFailure(model, () => forgetRecords("all", "the whole ledger"));
  byId("more").onclick = explainFailure(model, () => listRecords(model.ledger.records.at(-1).id));
  byId("search").oninput = explainFailure(model, async ({ target }) => {
    model.ledger.search = target.value;
    await listRecords();
  });
}

function offerBackup() {
  byId("choose-backup").onclick = () => byId("backup").click();
  byId("backup").onchange = explainFailure(model, importBackup);
  offerExport(model, {
    backup: model.ledger.backup,
    button: byId("export"),
    newsBox: byId("backup-news"),
    draw: drawBackup,
    afterSaving: () => Promise.all([refreshReminder(model), listRecords()]),
  });
}

export function offerLedger() {
  offerRecords();
  offerBackup();
  offerReminder(model);
  byId("to-ledger").onclick = openLedger;
  byId("ledger").ontoggle = explainFailure(model, async ({ target }) => {
    model.ledger.open = target.open;
    if (target.open) await listRecords();
  });
  refreshReminder(model).catch(console.warn);
  model.ledger.search = byId("search").value; // a browser may have filled it in again
  model.ledger.open = location.hash === "#ledger";
  drawLedger();
}
