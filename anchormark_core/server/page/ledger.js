// Starts the ledger's page, on which its owner looks through it, forgets records, and exports or imports a backup.
import { askForJson, send } from "./api.js";
import { offerExport, warnOfLedger } from "./backup.js";
import { offerBuyers, refreshBuyers } from "./buyers.js";
import { explainFailure } from "./common-events.js";
import { byId, spellOutControls } from "./dom.js";
import { model } from "./ledger-model.js";
import { describeTime, drawBackup, drawRecords } from "./ledger-view.js";
import { offerStamps, refreshStamps } from "./stamps.js";

const BEFORE_ALL = 1; // the id below which no record is, for a listing of the totals alone

// List the newest records, or add those that are older than the record whose id is `before`.
async function listRecords(before = "") {
  const { search } = model;
  const query = new URLSearchParams({ before, search });
  const { records, ledger_notice, ...totals } = await askForJson(`ledger?${query}`);
  warnOfLedger(model, ledger_notice);
  const isRepeated = records.length > 0 && before && before !== model.records.at(-1)?.id;
  if (search !== model.search || isRepeated) return;
  model.records = before ? [...model.records, ...records] : records;
  model.totals = { search, ...totals };
  drawRecords();
}

const listAll = (before) => Promise.all([listRecords(before), refreshStamps(), refreshBuyers()]);
const refreshTotals = () => listAll(BEFORE_ALL);

async function forgetRecord(id) {
  const { name, message, time, buyers } = model.records.find((record) => record.id === id);
  const which = spellOutControls(`${name}, with “${message}”, of ${describeTime(time)}`);
  const untraced = buyers ? " It is a master, so its buyers' copies can then no longer be traced." : "";
  if (!confirm(`Forget ${which} for good? Copies can then no longer be compared with it.${untraced}`)) return;
  await send("ledger/forget", { ids: [id] });
  model.records = model.records.filter((record) => record.id !== id);
  await (model.records.length ? refreshTotals() : listAll());
}

async function forgetAll() {
  if (!confirm("Forget the whole ledger for good? Copies can then no longer be compared with it, or traced to buyers.")) return;
  await send("ledger/forget", { ids: "all" });
  await listAll();
}

function setNews(news) {
  model.backup.news = news;
  drawBackup();
}

async function importBackup({ target }) {
  const [file] = target.files;
  if (!file) return;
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
  await listAll();
}

function offerRecords() {
  const forgetOne = explainFailure(model, ({ target }) => forgetRecord(Number(target.value)));
  byId("records").onclick = (event) => {
    if (event.target.matches("button") && event.detail < 2) forgetOne(event);
  };
  byId("forget-all").onclick = explainFailure(model, forgetAll);
  byId("more").onclick = explainFailure(model, () => listRecords(model.records.at(-1)?.id));
  byId("search").oninput = explainFailure(model, async ({ target }) => {
    model.search = target.value;
    await listRecords();
  });
}

function offerBackup() {
  byId("choose-backup").onclick = () => byId("backup").click();
  byId("backup").onchange = explainFailure(model, importBackup);
  const newsBox = byId("backup-news");
  offerExport(model, { backup: model.backup, button: byId("export"), newsBox, draw: drawBackup, afterSaving: refreshTotals });
}

async function start() {
  offerRecords();
  offerBackup();
  offerStamps(listAll);
  offerBuyers(listAll);
  model.search = byId("search").value; // a browser may have filled it in again
  await listAll();
  byId("no-ledger").hidden = (await askForJson("about")).records;
}

explainFailure(model, start)();
