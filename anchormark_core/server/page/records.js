// The owner's view of the ledger, and its backup.
import { ask, byId, counted, explained, make, resultOf, save, send, theirs } from "./parts.js";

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
  const search = byId("search").value;
  const { count, matches, records, unexported } = await (await ask(`ledger?${new URLSearchParams({ before, search })}`)).json();
  if (search !== byId("search").value) return;
  byId("records")[before ? "append" : "replaceChildren"](...records.map(card));
  oldest = records.at(-1)?.id;
  const unsafe = unexported ? `, ${unexported.toLocaleString("en")} in no backup` : "";
  byId("count").textContent = search.trim() ? `${matches} of ${counted(count, "record")}` : counted(count, "record") + unsafe;
  byId("forget-all").disabled = !count || Boolean(search.trim());
  byId("more").hidden = !oldest || byId("records").children.length >= matches;
}

// Not by a link, since a browser shows a failed download in a corner, and without its cause.
async function exportBackup(button, news) {
  button.disabled = true;
  try {
    const response = await ask("backup");
    const { name, description } = resultOf(response);
    save(await response.blob(), name);
    news.replaceChildren(theirs(`${description} Keep it away from this computer too.`));
  } finally {
    button.disabled = false;
  }
}

export async function remind() {
  const { reminder } = await (await ask("ledger?before=1")).json();
  byId("reminder").hidden = !reminder;
  const [words, button] = byId("reminder").children;
  words.textContent = reminder;
  button.onclick = explained(() => exportBackup(button, words));
}

async function importBackup({ target }) {
  const [file] = target.files;
  byId("backup-news").textContent = "Importing…";
  const answer = await ask("backup", { method: "POST", body: file }).finally(() => (target.value = byId("backup-news").textContent = ""));
  byId("backup-news").replaceChildren(theirs((await answer.json()).description));
  await list("");
}

export function offerLedger() {
  byId("ledger").hidden = false;
  byId("ledger").ontoggle = explained(() => byId("ledger").open && list(""));
  byId("more").onclick = explained(() => list(oldest));
  byId("forget-all").onclick = explained(() => forget("all", "the whole ledger"));
  byId("search").oninput = explained(() => list(""));
  byId("choose-backup").onclick = () => byId("backup").click();
  byId("backup").onchange = explained(importBackup);
  byId("export").onclick = explained(async () => {
    await exportBackup(byId("export"), byId("backup-news"));
    byId("reminder").hidden = true;
    await list("");
  });
  byId("to-ledger").onclick = () => void (byId("ledger").open = true);
  remind().catch(console.warn);
  byId("ledger").open = location.hash === "#ledger";
}
