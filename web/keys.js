// Choosing, creating and importing keys, and what the Key node says of its key before any run.
import { app } from "../../scripts/app.js";
import { addBox, addButton, everyNode, keepCurrent, make, setText, widgetOf } from "./widgets.js";

const NODE = "AnchorMarkKey";
const NAME = "status";
const STYLE = `
.anchormark-keys { width: min(38rem, 92vw); margin: auto; padding: 1.2rem; border: 1px solid var(--border-color);
  border-radius: .6rem; color: var(--fg-color); background: var(--comfy-menu-bg); font: 15px/1.45 system-ui, sans-serif;
  overflow-wrap: anywhere }
.anchormark-keys::backdrop { background: #0009 }
.anchormark-keys h2 { margin: 0; font-size: 1.2rem }
.anchormark-keys p { margin: .5rem 0 }
.anchormark-keys small { color: var(--descrip-text) }
.anchormark-keys .row { display: flex; flex-wrap: wrap; gap: .5rem; align-items: center; padding: .6rem 0;
  border-top: 1px solid var(--border-color) }
.anchormark-keys .row > :first-child { flex: 1 1 12rem }
.anchormark-keys :is(button, input) { font: inherit; padding: .3rem .7rem; border: 1px solid var(--border-color);
  border-radius: .35rem; color: var(--input-text); background: var(--comfy-input-bg) }
.anchormark-keys button { cursor: pointer }
.anchormark-keys button.main { color: #fff; background: #1b6ad6 }
.anchormark-keys [role=status] { font-weight: 600 }`;

let keys = null;
let spares = {}; // where this ComfyUI's spare is, and which others could be brought in
const backups = new Map(); // of the keys that were created since this page was loaded, by name

async function ask(path, body) {
  const response = await app.api.fetchApi(`/anchormark/api/keys${path}`, body === undefined ? {} : { method: "POST", body });
  const answer = await response.json().catch(() => ({}));
  if (!response.ok) throw new Error(answer.error ?? `ComfyUI answered ${response.status}.`);
  return answer;
}

const refresh = async () => ({ keys, ...spares } = await ask(""));
const refreshQuietly = () => refresh().catch(console.warn);

function status(node) {
  if (!keys || node.inputs.find(({ name }) => name === "name")?.link != null) return "";
  const name = widgetOf(node, "name").value;
  const key = keys.find((each) => each.name === name);
  if (key?.problem) return `⚠ ${key.problem}`;
  if (key) return `Fingerprint: ${key.fingerprint}.` + (key.backed_up ? "" : "\n⚠ Not backed up yet. Press the button above.");
  if (widgetOf(node, "create_if_missing").value) return `⚠ The next run creates a new key named '${name}'.`;
  if (!keys.length && spares.spares.length) return "⚠ Your keys from another ComfyUI are on this computer. Press the button above to bring them in.";
  if (!keys.length) return "⚠ You have no key yet. Press the button above to create one, or to import your backup.";
  return `⚠ There is no key named '${name}'. You have: ${keys.map((each) => each.name).join(", ")}. Press the button above.`;
}

function importedWords({ name, wanted, new: isNew }) {
  if (!isNew) return `That key is here already, as '${name}'.`;
  if (name === wanted) return `Imported as '${name}'.`;
  return `Imported as '${name}', since another key is named '${wanted}'. Both are kept. Choose '${name}' in your other workflows.`;
}

function spareWords({ keeps_spare, spare_folder, spare_problem }) {
  if (spare_folder) return `A spare of your keys, ledger and readers is kept in ${spare_folder}, which outlives this ComfyUI. It is no backup: it is lost with this computer.`;
  if (keeps_spare && !spare_problem) return "";
  return `⚠ ${spare_problem ?? ""} Your keys, ledger and readers are only in this ComfyUI's user folder, and removing or uninstalling ComfyUI deletes them. Back them up first.`;
}

class KeyDialog {
  // `node` is the Key node that gets the chosen key, if there is one.
  constructor(node) {
    this.node = node;
    this.downloaded = new Set();
    this.list = make("div", {});
    this.offers = make("div", {});
    this.spare = make("small", {});
    this.news = make("p", { role: "status" });
    this.name = make("input", { placeholder: "A name for a new key", ariaLabel: "A name for a new key" });
    const file = make("input", { type: "file", hidden: true, onchange: () => this.attempt(() => this.import(file)) });
    this.dialog = make(
      "dialog",
      { className: "anchormark-keys", onclose: () => this.dialog.remove(), onkeydown: (event) => event.stopPropagation() },
      make("h2", {}, "Your watermark keys"),
      make("p", {}, "A mark can be read only with the key that made it, and a lost key cannot be replaced. Keep its backup secret."),
      this.list,
      this.offers,
      make("div", { className: "row" }, make("span", {}, "Have a key from before?"), this.button("Import a key file", () => file.click()), file),
      make("div", { className: "row" }, this.name, this.button("Create a key", () => this.create())),
      this.news,
      make("p", {}, this.spare),
      this.button("Close", () => this.dialog.close()),
    );
    document.body.appendChild(this.dialog).showModal();
    this.attempt(async () => {
      await refresh();
      if (!keys.length && !spares.spares.length) this.name.value = "my-key";
    });
  }

  button(label, action, className = "") {
    return make("button", { className, onclick: ({ detail: clicks }) => clicks < 2 && this.attempt(action) }, label);
  }

  async attempt(action) {
    try {
      this.news.textContent = (await action()) ?? "";
      await refresh();
      this.list.replaceChildren(...keys.map((key) => this.row(key)));
      this.offers.replaceChildren(...spares.spares.map((offer) => this.offerRow(offer)));
      this.spare.textContent = spareWords(spares);
    } catch (error) {
      this.news.textContent = `⚠ ${error.message}`;
    }
  }

  row({ name, fingerprint, backed_up, problem }) {
    const chosen = this.node && widgetOf(this.node, "name").value === name;
    const elsewhere = !backed_up && !backups.has(name);
    const remark = elsewhere ? `. To back it up, copy user/__anchormark/keys/${name}.key from ComfyUI's folder.` : "";
    return make(
      "div",
      { className: "row" },
      make("div", {}, make("b", {}, name), chosen && " (chosen)", make("br", {}), make("small", {}, problem ?? fingerprint + remark)),
      backups.has(name) && this.button("Download the backup", () => this.download(name), backed_up ? "" : "main"),
      !problem && !backed_up && (elsewhere || this.downloaded.has(name)) && this.button("I have a backup", () => this.noteBackup(name)),
      !problem && this.node && !chosen && this.button("Choose", () => this.choose(name)),
    );
  }

  offerRow({ id, origin, keys: names, records, readers }) {
    const contents = `Keys: ${names.join(", ") || "none"}. Records: ${records}. Learned models: ${readers}.`;
    return make(
      "div",
      { className: "row" },
      make("div", {}, make("b", {}, "Found on this computer"), make("br", {}), contents, make("br", {}), make("small", {}, `From ${origin}`)),
      this.button("Bring them in", () => this.bringIn(id), keys.length ? "" : "main"),
    );
  }

  async bringIn(spare) {
    const hadKeys = keys.length;
    const { names, description } = await ask("/bring-in", JSON.stringify({ spare }));
    if (!hadKeys && names.length) this.choose(names.includes("my-key") ? "my-key" : names[0]);
    return description;
  }

  choose(name) {
    if (!this.node) return;
    widgetOf(this.node, "name").value = name;
    widgetOf(this.node, "create_if_missing").value = false;
    app.extensionManager.workflow.activeWorkflow?.changeTracker?.checkState();
    app.canvas.setDirty(true);
  }

  async create() {
    const { name, backup } = await ask("/create", JSON.stringify({ name: this.name.value.trim() }));
    backups.set(name, backup);
    this.name.value = "";
    this.choose(name);
    return `Created '${name}'. Download its backup now: once this page is closed or reloaded, it cannot be offered again.`;
  }

  async download(name) {
    const href = URL.createObjectURL(new Blob([backups.get(name)], { type: "application/octet-stream" }));
    make("a", { href, download: `${name}.key` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
    this.downloaded.add(name); // a browser never says whether the file was saved, so the user has to
    return `Check that ${name}.key was saved, and then press "I have a backup". Keep it away from this computer too.`;
  }

  async noteBackup(name) {
    await ask("/backed-up", JSON.stringify({ name }));
  }

  async import(input) {
    const [file] = input.files;
    const answer = await ask(`/import?${new URLSearchParams({ file: file.name })}`, file).finally(() => (input.value = ""));
    this.choose(answer.name);
    return importedWords(answer);
  }
}

app.registerExtension({
  name: "AnchorMark.keys",
  commands: [{ id: "AnchorMark.keys", label: "Watermark keys", function: () => new KeyDialog() }],
  menuCommands: [{ path: ["AnchorMark"], commands: ["AnchorMark.keys"] }],

  setup() {
    document.head.append(make("style", {}, STYLE));
    for (const name of ["execution_success", "execution_error", "reconnected"]) app.api.addEventListener(name, refreshQuietly);
    window.addEventListener("focus", refreshQuietly);
    window.addEventListener("beforeunload", (event) => {
      if (keys?.some(({ name, backed_up }) => backups.has(name) && !backed_up)) event.preventDefault();
    });
    refreshQuietly();
    keepCurrent(() => {
      for (const [, node] of everyNode()) if (node.comfyClass === NODE) setText(node, NAME, status(node));
    });
  },

  afterConfigureGraph: refreshQuietly,

  nodeCreated(node) {
    if (node.comfyClass !== NODE) return;
    addButton(node, "Choose, create or import a key", () => new KeyDialog(node));
    addBox(node, NAME, 80);
  },
});
