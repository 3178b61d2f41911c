// The owner's view of the ledger.
import { ask, byId, counted, explained, make, send, theirs } from "./parts.js";

let oldest = "";

async function forget(ids, what) {
  if (!confirm(`Forget ${what} for good? Copies can then no longer be compared with it.`)) return;
  await send("ledger/forget", { ids });
  await list("");
}

function card({ id, name, message, time }) {
  const lines = [theirs(name), theirs(`“${message}”`), new Date(time).toLocaleString()];
  return make(
    "li",
    {},
    make("img", { src: `api/ledger/${id}`, alt: "" }),
    ...lines.map((line) => make("p", { className: "small" }, line)),
    make("button", { onclick: explained(() => forget([id], `record ${id}`)) }, "Forget"),
  );
}

async function list(before) {
  const { count, records } = await (await ask(`ledger?before=${before}`)).json();
  byId("records")[before ? "append" : "replaceChildren"](...records.map(card));
  oldest = records.at(-1)?.id;
  byId("count").textContent = counted(count, "record");
  byId("forget-all").disabled = !count;
  byId("more").hidden = !oldest || byId("records").children.length >= count;
}

export function offerLedger() {
  byId("ledger").hidden = false;
  byId("ledger").ontoggle = explained(() => byId("ledger").open && list(""));
  byId("more").onclick = explained(() => list(oldest));
  byId("forget-all").onclick = explained(() => forget("all", "the whole ledger"));
  byId("ledger").open = location.hash === "#ledger";
}
