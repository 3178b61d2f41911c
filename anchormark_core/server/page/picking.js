// Taking files and folders in, by the buttons or by a drop. A pick is { name, file }, and its name has its folders.
import { explainFailure } from "./common-events.js";
import { drawDragging, drawSkipped } from "./common-view.js";
import { byId } from "./dom.js";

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
    for (const child of batch) await collectFiles(child, picks);
    batch = await readBatch(reader);
  }
  if (!batch) picks.push({ name, file: null });
}

async function readDrop(transfer) {
  const items = [...transfer.items].filter((item) => item.kind === "file");
  if (!items.length) throw new Error("That was not a file. Save the picture first, and drop the saved file.");
  // Both must be taken before anything is awaited, since the browser then empties the list.
  const dropped = items.map((item) => ({ item: item.webkitGetAsEntry(), file: item.getAsFile() }));
  const picks = [];
  for (const { item, file } of dropped) {
    if (item?.isDirectory) await collectFiles(item, picks);
    else picks.push({ name: file.name, file });
  }
  return picks;
}

// Call `add` with the wanted picks of every choice or drop, and list the others as skipped.
export function takeFiles(model, add) {
  function take(picks) {
    picks.sort((a, b) => a.name.localeCompare(b.name, undefined, { numeric: true }));
    const wanted = [];
    for (const pick of picks) {
      if (isWanted(pick, model.about)) wanted.push(pick);
      else model.skipped.names.push(pick.name);
    }
    drawSkipped(model);
    add(wanted);
  }

  function setDragging(dragging) {
    model.dragging = dragging;
    drawDragging(model);
  }

  for (const kind of ["files", "folder"]) {
    byId(`choose-${kind}`).onclick = () => byId(kind).click();
    byId(kind).onchange = ({ target }) => {
      const picks = [...target.files].map((file) => ({ name: file.webkitRelativePath || file.name, file }));
      take(picks);
      target.value = "";
    };
  }
  document.ondragover = (event) => {
    event.preventDefault();
    setDragging(true);
  };
  document.ondragleave = () => setDragging(false);
  document.ondrop = explainFailure(model, async (event) => {
    event.preventDefault();
    setDragging(false);
    take(await readDrop(event.dataTransfer));
  });
}
