// Draws the ledger's part of the page for checking files.
import { model } from "./check-model.js";
import { makeBackupNews } from "./common-view.js";
import { byId, make, makeParagraph, setValue } from "./dom.js";
import { formatCount } from "./words.js";

function makeCard({ id, name, message, time }) {
  const minute = time.slice(0, 16).replace("T", " ");
  return make(
    "li",
    {},
    make("img", { src: `api/ledger/${id}`, alt: "" }),
    makeParagraph(name, "small"),
    makeParagraph(`“${message}”`, "small"),
    make("p", { className: "small" }, `${minute} UTC`),
    make("button", { value: id }, "Forget"),
  );
}

function describeTotals({ search, count, matches, unexported }) {
  const records = formatCount(count, "record");
  if (search.trim()) return `${matches} of ${records}`;
  if (unexported) return `${records}, ${unexported.toLocaleString("en")} in no backup`;
  return records;
}

export function drawLedger() {
  byId("ledger").open = model.ledger.open;
  setValue(byId("search"), model.ledger.search);
}

// The first `unchanged` cards are left as they are, so that their pictures are not fetched again.
export function drawRecords(unchanged) {
  const { records, totals, hasOlder } = model.ledger;
  const list = byId("records");
  while (list.children.length > unchanged) list.lastChild.remove();
  list.append(...records.slice(unchanged).map(makeCard));
  byId("count").textContent = describeTotals(totals);
  byId("forget-all").disabled = !totals.count || Boolean(totals.search.trim());
  byId("more").hidden = !hasOlder;
}

export function drawBackup() {
  const { exporting, news } = model.ledger.backup;
  byId("export").disabled = exporting;
  byId("backup-news").replaceChildren(...makeBackupNews(news));
}
