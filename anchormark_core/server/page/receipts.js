// A sealed file's record is pending until the file is downloaded, so that the ledger tells of files that never arrived.
import { send } from "./api.js";
import { refreshReminder } from "./backup.js";
import { explainFailure } from "./common-events.js";
import { byId } from "./dom.js";
import { listInState, model } from "./seal-model.js";
import { drawUnreceived } from "./seal-view.js";
import { recall, remember } from "./storage.js";

const FORGOTTEN = "Meanwhile, the ledger has forgotten some of these files. Seal the downloaded files once more, to record them.";

const hasNewRecord = ({ result }) => result.record && result.action !== "kept";
const describeRecord = ({ result, name }) => ({ record: result.record, name });

// For the same tab, after a reload.
export function rememberUnreceived() {
  const waiting = listInState("sealed").filter((entry) => !entry.saved && hasNewRecord(entry));
  const sealedAgain = new Set(listInState("sealed").map(({ result }) => result.record));
  model.unreceived = model.unreceived.filter(({ record }) => !sealedAgain.has(record));
  remember("unreceived", JSON.stringify([...model.unreceived, ...waiting.map(describeRecord)]), "sessionStorage");
  drawUnreceived();
}

// Return the records that the ledger lacks afterwards.
async function settle(records, received) {
  if (!records.length) return [];
  const response = await send("ledger/received", { ids: records.map(({ record }) => record), received });
  return (await response.json()).missing;
}

async function settleEntries(entries, received) {
  const missing = await settle(entries.filter(hasNewRecord).map(describeRecord), received);
  for (const entry of entries) entry.saved = true;
  rememberUnreceived();
  return missing;
}

export async function confirmReceipt(entries) {
  const missing = await settleEntries(entries, true);
  if (missing.length) throw new Error(FORGOTTEN);
}

export const withdrawRecords = (entries) => settleEntries(entries, false);

export function offerUnreceived() {
  async function settleEarlier(received) {
    const records = model.unreceived;
    model.unreceived = [];
    await settle(records, received).catch((error) => {
      model.unreceived = records;
      throw error;
    });
    rememberUnreceived();
    await refreshReminder(model);
  }

  model.unreceived = JSON.parse(recall("unreceived", "sessionStorage") || "[]");
  drawUnreceived();
  byId("forget-unreceived").onclick = explainFailure(model, () => settleEarlier(false));
  byId("keep-unreceived").onclick = explainFailure(model, () => settleEarlier(true));
}
