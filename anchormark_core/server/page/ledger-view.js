// Draws the ledger's page from its model.
import { makeBackupNews } from "./common-view.js";
import { byId, make, makeParagraph } from "./dom.js";
import { model } from "./ledger-model.js";
import { formatCount } from "./words.js";

const PENDING = "Never downloaded, or not yet saved";

export const describeTime = (time) => `${time.slice(0, 16).replace("T", " ")} UTC`;

function makeCard({ id, name, message, time, pending, stamped, buyers }) {
  return make(
    "li",
    { id: `record-${id}`, className: stamped ? "stamped" : "" },
    make("img", { src: `api/ledger/${id}`, alt: "" }),
    makeParagraph(name, "small"),
    makeParagraph(`“${message}”`, "small"),
    makeParagraph(describeTime(time), "small"),
    stamped && makeParagraph(`Stamped ${describeTime(stamped)}`, "small"),
    buyers > 0 && makeParagraph("A master for buyers", "small"),
    pending && makeParagraph(PENDING, "small error"),
    make("button", { value: id }, "Forget"),
  );
}

function describeTotals({ search, count, matches, unexported, pending }) {
  const records = formatCount(count, "record");
  if (search.trim()) return `${matches} of ${records}`;
  const inNoBackup = unexported && `${unexported.toLocaleString("en")} in no backup`;
  const unsaved = pending && `${pending.toLocaleString("en")} never downloaded or not yet saved`;
  return [records, inNoBackup, unsaved].filter(Boolean).join(", ");
}

// A card that is there stays, so that its picture is not fetched again and the list keeps its place.
function findCard(record) {
  const card = byId(`record-${record.id}`);
  return card?.matches(".stamped") === Boolean(record.stamped) ? card : makeCard(record);
}

export function drawRecords() {
  const { records, totals } = model;
  byId("records").replaceChildren(...records.map(findCard));
  byId("count").textContent = describeTotals(totals);
  byId("forget-all").disabled = !totals.count || Boolean(totals.search.trim());
  byId("more").hidden = records.length >= totals.matches;
}

export function drawBackup() {
  const { exporting, news } = model.backup;
  byId("export").disabled = exporting;
  byId("backup-news").replaceChildren(...makeBackupNews(news));
}
