// The owner's view of the ledger, and its backup.
import { ask, byId, counted, explained, make, resultOf, save, send, theirs } from "./parts.js";

let oldest = "";

async function forget(ids, what) {
  if (!confirm(`Forget ${what} for good? Copies can then no longer be compared with it.`)) return;
  await send("ledger/forget", { ids });
  await list("");
}

function card({ id, name, message, time }) {
  const lines = [theirs(name), theirs(`“${message}”`), `${time.slice(0, 16).replace("T", " ")} UTC`];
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
  const { count, matches, records, unexported, ledger_notice } = await (await ask(`ledger?${new URLSearchParams({ before, search })}`)).json();
  warnOfLedger(ledger_notice);
  if (search !== byId("search").value) return;
  byId("records")[before ? "append" : "replaceChildren"](...records.map(card));
  oldest = records.at(-1)?.id;
  const unsafe = unexported ? `, ${unexported.toLocaleString("en")} in no backup` : "";
  byId("count").textContent = search.trim() ? `${matches} of ${counted(count, "record")}` : counted(count, "record") + unsafe;
  byId("forget-all").disabled = !count || Boolean(search.trim());
  byId("more").hidden = !oldest || byId("records").children.length >= matches;
}

// Not by a link, since a browser shows a failed download in a corner, and without its cause.
// A browser never says whether the file was saved, so the records count as backed up only once the user says that it was.
async function exportBackup(button, news, afterwards) {
  button.disabled = true;
  try {
    const response = await ask("backup?saved=0");
    const { name, description, newest, damaged } = resultOf(response);
    save(await response.blob(), name);
    const onclick = explained(async () => {
      await send("backup/saved", { newest });
      news.replaceChildren("Keep the backup away from this computer too.");
      await afterwards();
    });
    news.replaceChildren(make(damaged ? "strong" : "span", {}, theirs(description)), " ");
    if (newest) news.append(`Was ${name} saved? `, make("button", { onclick }, "Yes, I have the file"));
  } finally {
    button.disabled = false;
  }
}

export function warnOfLedger(notice) {
  byId("ledger-notice").hidden = !notice;
  byId("ledger-notice").textContent = notice ?? "";
}

export async function remind() {
  const { reminder, ledger_notice } = await (await ask("ledger?before=1")).json();
  warnOfLedger(ledger_notice);
  byId("reminder").hidden = !reminder;
  const [words, button] = byId("reminder").children;
  words.textContent = reminder;
  button.onclick = explained(() => exportBackup(button, words, remind));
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
  byId("export").onclick = explained(() => exportBackup(byId("export"), byId("backup-news"), () => Promise.all([remind(), list("")])));
  byId("to-ledger").onclick = () => void (byId("ledger").open = true);
  remind().catch(console.warn);
  byId("ledger").open = location.hash === "#ledger";
}
