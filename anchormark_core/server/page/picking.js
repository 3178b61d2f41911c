// Taking files and folders in, by the buttons, a drop or pasting. A pick is { name, file }, and its name has its folders.
// A picture that was pasted or dragged from another page may have an `address` too.
import { explainFailure } from "./common-events.js";
import { drawDragging, drawReading } from "./common-view.js";
import { byId, make } from "./dom.js";

// A file that was picked by itself is always taken. So is one with no suffix, as downloads often are.
function isWanted({ name, file }, { suffixes, system_folder }) {
  const parts = name.split("/");
  const base = parts.at(-1);
  if (base === name) return true;
  const systemFolder = new RegExp(`^(?:${system_folder})$`, "i");
  const innerFolders = parts.slice(1, -1);
  if (innerFolders.some((folder) => systemFolder.test(folder))) return false;
  if (base.startsWith("._")) return false;
  const suffix = base.match(/\.[^.]*$/)?.[0].toLowerCase();
  return !suffix || suffixes.includes(suffix) || /^(image|video)\//.test(file?.type);
}

// These two give null where the browser fails.
const openFile = (item) => new Promise((resolve) => item.file(resolve, () => resolve(null)));
const readBatch = (reader) => new Promise((resolve) => reader.readEntries(resolve, () => resolve(null)));

// Add the files at or under `item` to `picks`. What cannot be read is added without a file.
async function collectFiles(item, picks) {
  const name = item.fullPath.slice(1);
  if (item.isFile) {
    picks.push({ name, file: await openFile(item) });
    return;
  }
  const reader = item.createReader();
  let batch = await readBatch(reader);
  while (batch?.length) {
    await Promise.all(batch.map((child) => collectFiles(child, picks)));
    batch = await readBatch(reader);
  }
  if (!batch) picks.push({ name, file: null });
}

// Return the address of the one picture that was copied from a page.
function findAddress(transfer) {
  const html = transfer.files.length === 1 ? transfer.getData("text/html") : "";
  const template = make("template", { innerHTML: html }); // in which nothing loads or runs
  const address = template.content.querySelector("img")?.getAttribute("src") ?? "";
  return /^https?:\/\/[^/@]+\//i.test(address) ? address : "";
}

async function readDrop(transfer) {
  const items = [...transfer.items].filter((item) => item.kind === "file");
  if (!items.length) throw new Error("That was not a file. Copy the picture itself, or save it and drop the saved file.");
  // Both must be taken before anything is awaited, since the browser then empties the list.
  const dropped = items.map((item) => ({ item: item.webkitGetAsEntry(), file: item.getAsFile() }));
  const address = findAddress(transfer);
  const picks = [];
  for (const { item, file } of dropped) {
    if (item?.isDirectory) await collectFiles(item, picks);
    else picks.push({ name: file.name, file, address });
  }
  return picks;
}

// Call `add` with the picks that are pictures or clips, and with the others. `isOther` may know more of those.
export function takeFiles(model, add, isOther = () => false) {
  function take(picks) {
    const { compare } = new Intl.Collator(undefined, { numeric: true });
    picks.sort((a, b) => compare(a.name, b.name));
    const wanted = new Set(picks.filter((pick) => isWanted(pick, model.about) && !isOther(pick)));
    const others = picks.filter((pick) => !wanted.has(pick));
    return add([...wanted], others);
  }

  function setDragging(dragging) {
    model.dragging = dragging;
    drawDragging(model);
  }

  function countReading(change) {
    model.reading += change;
    drawReading(model);
  }

  for (const kind of ["files", "folder"]) {
    byId(`choose-${kind}`).onclick = () => byId(kind).click();
    byId(kind).onchange = explainFailure(model, ({ target }) => {
      const picks = [...target.files].map((file) => ({ name: file.webkitRelativePath || file.name, file }));
      target.value = "";
      return take(picks);
    });
  }
  document.ondragover = (event) => {
    event.preventDefault();
    setDragging(true);
  };
  document.ondragleave = () => setDragging(false);
  document.ondrop = explainFailure(model, async (event) => {
    event.preventDefault();
    setDragging(false);
    countReading(1);
    await take(await readDrop(event.dataTransfer).finally(() => countReading(-1)));
  });
  const paste = explainFailure(model, async ({ clipboardData }) => take(await readDrop(clipboardData)));
  document.onpaste = (event) => {
    // A spreadsheet's cell is copied as a picture too.
    const isTyping = event.target.matches?.("input, textarea") && event.clipboardData.types.includes("text/plain");
    if (!isTyping) paste(event);
  };
}
