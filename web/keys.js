// Choosing, creating and importing keys, and what the Key node says of its key before any run.
import { app } from "../../scripts/app.js";
import { addBox, addButton, findWidget, isWired, keepCurrent, listNodes, make, setText } from "./widgets.js";

const NODE = "AnchorMarkKey";
const NAME = "status";
const DOWNLOAD_LIFE = 60_000; // milliseconds for which a download's address stays valid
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
  const options = body === undefined ? {} : { method: "POST", body };
  const response = await app.api.fetchApi(`/anchormark/api/keys${path}`, options);
  const answer = await response.json().catch(() => ({}));
  if (!response.ok) throw new Error(answer.error ?? `ComfyUI answered ${response.status}.`);
  return answer;
}

async function refresh() {
  const { keys: listed, ...others } = await ask("");
  keys = listed;
  spares = others;
}

const refreshQuietly = () => refresh().catch(console.warn);

function describeKey({ problem, fingerprint, backed_up }) {
  if (problem) return `⚠ ${problem}`;
  const warning = backed_up ? "" : "\n⚠ Not backed up yet. Press the button above.";
  return `Fingerprint: ${fingerprint}.${warning}`;
}

function describeStatus(node) {
  if (!keys || isWired(node, "name")) return "";
  const name = findWidget(node, "name").value;
  const chosen = keys.find((key) => key.name === name);
  if (chosen) return describeKey(chosen);
  if (findWidget(node, "create_if_missing").value) return `⚠ The next run creates a new key named '${name}'.`;
  if (keys.length) {
    const names = keys.map((key) => key.name).join(", ");
    return `⚠ There is no key named '${name}'. You have: ${names}. Press the button above.`;
  }
  if (spares.spares.length) {
    return "⚠ Your keys from another ComfyUI are on this computer. Press the button above to bring them in.";
  }
  return "⚠ You have no key yet. Press the button above to create one, or to import your backup.";
}

function describeImport({ name, wanted, new: isNew }) {
  if (!isNew) return `That key is here already, as '${name}'.`;
  if (name === wanted) return `Imported as '${name}'.`;
  const advice = `Both are kept. Choose '${name}' in your other workflows.`;
  return `Imported as '${name}', since another key is named '${wanted}'. ${advice}`;
}

function describeSpare({ keeps_spare, spare_folder, spare_problem }) {
  if (spare_folder) {
    const caveat = "It is no backup: it is lost with this computer.";
    return `A spare of your keys, ledger and readers is kept in ${spare_folder}, which outlives this ComfyUI. ${caveat}`;
  }
  if (keeps_spare && !spare_problem) return "";
  return (
    `⚠ ${spare_problem ?? ""} Your keys, ledger and readers are only in this ComfyUI's user folder, ` +
    "and removing or uninstalling ComfyUI deletes them. Back them up first."
  );
}

const makeRow = (...children) => make("div", { className: "row" }, ...children);

class KeyDialog {
  // `node` is the Key node that gets the chosen key, if there is one.
  constructor(node) {
    this.node = node;
    this.downloaded = new Set();
    this.list = make("div", {});
    this.offers = make("div", {});
    this.spare = make("small", {});
    this.news = make("p", { role: "status" });
    this.name = make("input", { placeholder: "A name for a new key", ariaLabel: "A name for a new key", required: true });
    this.name.onkeydown = ({ key, isComposing }) => key === "Enter" && !isComposing && this.submitName();
    this.isCreating = false;
    this.dialog = this.makeDialog();
    document.body.append(this.dialog);
    this.dialog.showModal();
    this.attempt(async () => {
      await refresh();
      if (!keys.length && !spares.spares.length) this.name.value = "my-key";
    });
  }

  makeDialog() {
    const fileInput = make("input", { type: "file", hidden: true });
    fileInput.onchange = () => this.attempt(() => this.import(fileInput));
    const importButton = this.makeButton("Import a key file", () => fileInput.click());
    const createButton = make("button", { onclick: ({ detail: clicks }) => clicks < 2 && this.submitName() }, "Create a key");
    const warning = "A mark can be read only with the key that made it, and a lost key cannot be replaced.";
    return make(
      "dialog",
      { className: "anchormark-keys", onclose: () => this.dialog.remove(), onkeydown: (event) => event.stopPropagation() },
      make("h2", {}, "Your watermark keys"),
      make("p", {}, `${warning} Keep its backup secret.`),
      this.list,
      this.offers,
      makeRow(make("span", {}, "Have a key from before?"), importButton, fileInput),
      makeRow(this.name, createButton),
      this.news,
      make("p", {}, this.spare),
      this.makeButton("Close", () => this.dialog.close()),
    );
  }

  makeButton(label, action, className = "") {
    const onclick = ({ detail: clicks }) => clicks < 2 && this.attempt(action);
    return make("button", { className, onclick }, label);
  }

  async attempt(action) {
    try {
      const news = await action();
      this.news.textContent = news ?? "";
      await refresh();
      this.list.replaceChildren(...keys.map((key) => this.makeKeyRow(key)));
      this.offers.replaceChildren(...spares.spares.map((offer) => this.makeOfferRow(offer)));
      this.spare.textContent = describeSpare(spares);
    } catch (error) {
      this.news.textContent = `⚠ ${error.message}`;
    }
  }

  makeKeyRow({ name, fingerprint, backed_up, problem }) {
    const isChosen = this.node && findWidget(this.node, "name").value === name;
    const needsCopying = !backed_up && !backups.has(name);
    const remark = needsCopying ? `. To back it up, copy user/__anchormark/keys/${name}.key from ComfyUI's folder.` : "";
    const facts = make("small", {}, problem ?? fingerprint + remark);
    const canConfirm = !problem && !backed_up && (needsCopying || this.downloaded.has(name));
    const canChoose = !problem && this.node && !isChosen;
    return makeRow(
      make("div", {}, make("b", {}, name), isChosen && " (chosen)", make("br", {}), facts),
      backups.has(name) && this.makeButton("Download the backup", () => this.download(name), backed_up ? "" : "main"),
      canConfirm && this.makeButton("I have a backup", () => this.noteBackup(name)),
      canChoose && this.makeButton("Choose", () => this.choose(name)),
    );
  }

  makeOfferRow({ id, origin, keys: names, records, readers }) {
    const title = make("b", {}, "Found on this computer");
    const contents = `Keys: ${names.join(", ") || "none"}. Records: ${records}. Learned models: ${readers}.`;
    const source = make("small", {}, `From ${origin}`);
    return makeRow(
      make("div", {}, title, make("br", {}), contents, make("br", {}), source),
      this.makeButton("Bring them in", () => this.bringIn(id), keys.length ? "" : "main"),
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
    findWidget(this.node, "name").value = name;
    findWidget(this.node, "create_if_missing").value = false;
    app.extensionManager.workflow.activeWorkflow?.changeTracker?.checkState();
    app.canvas.setDirty(true);
  }

  // A second press must not reach the server, whose refusal would replace the warning to back up.
  async submitName() {
    if (this.isCreating || !this.name.reportValidity()) return;
    this.isCreating = true;
    await this.attempt(() => this.create());
    this.isCreating = false;
  }

  async create() {
    const { name, backup } = await ask("/create", JSON.stringify({ name: this.name.value.trim() }));
    backups.set(name, backup);
    this.name.value = "";
    this.choose(name);
    return `Created '${name}'. Download its backup now: once this page is closed or reloaded, it cannot be offered again.`;
  }

  async download(name) {
    const blob = new Blob([backups.get(name)], { type: "application/octet-stream" });
    const href = URL.createObjectURL(blob);
    make("a", { href, download: `${name}.key` }).click();
    setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_LIFE);
    this.downloaded.add(name); // a browser never says whether the file was saved, so the user has to
    return `Check that ${name}.key was saved, and then press "I have a backup". Keep it away from this computer too.`;
  }

  async noteBackup(name) {
    await ask("/backed-up", JSON.stringify({ name }));
  }

  async import(input) {
    const [file] = input.files;
    const query = new URLSearchParams({ file: file.name });
    try {
      const answer = await ask(`/import?${query}`, file);
      this.choose(answer.name);
      return describeImport(answer);
    } finally {
      input.value = "";
    }
  }
}

app.registerExtension({
  name: "AnchorMark.keys",
  commands: [{ id: "AnchorMark.keys", label: "Watermark keys", function: () => new KeyDialog() }],
  menuCommands: [{ path: ["AnchorMark"], commands: ["AnchorMark.keys"] }],

  setup() {
    document.head.append(make("style", {}, STYLE));
    for (const name of ["execution_success", "execution_error", "reconnected"]) {
      app.api.addEventListener(name, refreshQuietly);
    }
    window.addEventListener("focus", refreshQuietly);
    window.addEventListener("beforeunload", (event) => {
      if (keys?.some(({ name, backed_up }) => backups.has(name) && !backed_up)) event.preventDefault();
    });
    refreshQuietly();
    keepCurrent(() => {
      for (const node of listNodes()) {
        if (node.comfyClass === NODE) setText(node, NAME, describeStatus(node));
      }
    });
  },

  afterConfigureGraph: refreshQuietly,

  nodeCreated(node) {
    if (node.comfyClass !== NODE) return;
    addButton(node, "Choose, create or import a key", () => new KeyDialog(node));
    addBox(node, NAME, 80);
  },
});
