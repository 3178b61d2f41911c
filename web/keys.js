// Choosing, creating and importing keys, and what a node says of its key before any run.
import { app } from "../../scripts/app.js";
import "./messages.js"; // first, so that its line lies below the message
import {
  addBox, addButton, askServer, findWidget, isWired, keepCurrent, listNodes, make, onEnter, openDialog, PROTECT, setText,
} from "./widgets.js";

const NAME_WIDGETS = { AnchorMarkKey: "name", [PROTECT]: "key_name" };
const USUAL_KEY = "my-key";
const NAME = "status";
const DOWNLOAD_LIFE = 60_000; // milliseconds for which a download's address stays valid

let keys = null;
let spares = {}; // where this ComfyUI's spare is, and which others could be brought in
const backups = new Map(); // of the keys that were created since this page was loaded, by name

const ask = (path, body) => askServer(`/keys${path}`, body === undefined ? {} : { method: "POST", body });

async function refresh() {
  const { keys: listed, ...others } = await ask("");
  keys = listed;
  spares = others;
}

const refreshQuietly = () => refresh().catch(console.warn);

const findNameWidget = (node) => findWidget(node, NAME_WIDGETS[node.comfyClass]);

export const listKeyNames = () => keys.filter(({ problem }) => !problem).map(({ name }) => name);

// Return the key that the open workflow names, or else the usual one, or else any.
export async function chooseKeyName() {
  await refresh();
  const names = listKeyNames();
  const named = listNodes().map((node) => findNameWidget(node)?.value);
  return [...named, USUAL_KEY].find((name) => names.includes(name)) ?? names[0];
}

function describeKey({ problem, fingerprint, backed_up }) {
  if (problem) return `⚠ ${problem}`;
  const warning = backed_up ? "" : "\n⚠ Not backed up yet. Press the button above.";
  return `Fingerprint: ${fingerprint}.${warning}`;
}

function describeStatus(node) {
  if (!keys || isWired(node, NAME_WIDGETS[node.comfyClass])) return "";
  const name = findNameWidget(node).value;
  const chosen = keys.find((key) => key.name === name);
  if (chosen) return describeKey(chosen);
  if (findWidget(node, "create_if_missing")?.value) return `⚠ The next run creates a new key named '${name}'.`;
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

export class KeyDialog {
  // `node` is the node that gets the chosen key, if there is one.
  constructor(node) {
    this.node = node;
    this.downloaded = new Set();
    this.list = make("div", {});
    this.offers = make("div", {});
    this.spare = make("small", {});
    this.news = make("p", { role: "status" });
    this.name = make("input", { placeholder: "A name for a new key", ariaLabel: "A name for a new key", required: true });
    onEnter(this.name, () => this.submitName());
    this.isCreating = false;
    this.open();
    this.attempt(async () => {
      await refresh();
      if (!keys.length && !spares.spares.length) this.name.value = USUAL_KEY;
    });
  }

  open() {
    const fileInput = make("input", { type: "file", hidden: true });
    fileInput.onchange = () => this.attempt(() => this.import(fileInput));
    const importButton = this.makeButton("Import a key file", () => fileInput.click());
    const createButton = make("button", { onclick: ({ detail: clicks }) => clicks < 2 && this.submitName() }, "Create a key");
    const warning = "A mark can be read only with the key that made it, and a lost key cannot be replaced.";
    openDialog(
      "anchormark-keys",
      "Your watermark keys",
      make("p", {}, `${warning} Keep its backup secret.`),
      this.list,
      this.offers,
      makeRow(make("span", {}, "Have a key from before?"), importButton, fileInput),
      makeRow(this.name, createButton),
      this.news,
      make("p", {}, this.spare),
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
    const isChosen = this.node && findNameWidget(this.node).value === name;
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
    if (!hadKeys && names.length) this.choose(names.includes(USUAL_KEY) ? USUAL_KEY : names[0]);
    return description;
  }

  choose(name) {
    if (!this.node) return;
    // A node that names the same key moves with it, if that key does not exist.
    const earlier = findNameWidget(this.node).value;
    const isMissing = !keys.some((key) => key.name === earlier);
    const followers = listNodes().filter((node) => isMissing && findNameWidget(node)?.value === earlier);
    for (const node of [this.node, ...followers]) findNameWidget(node).value = name;
    setText(this.node, "create_if_missing", false);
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

  setup() {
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
        if (NAME_WIDGETS[node.comfyClass]) setText(node, NAME, describeStatus(node));
      }
    });
  },

  afterConfigureGraph: refreshQuietly,

  nodeCreated(node) {
    if (!NAME_WIDGETS[node.comfyClass]) return;
    addButton(node, "Choose, create or import a key", () => new KeyDialog(node));
    const box = addBox(node, NAME, 80);
    if (node.comfyClass === PROTECT) box.options.getMaxHeight = box.options.getMinHeight; // its result gets the room
  },
});
