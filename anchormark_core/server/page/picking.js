// Taking files and folders in, by the buttons or by a drop. Each is { name, file }, and its name has its folders.
import { byId, counted, explained, make, theirs } from "./parts.js";

// A file that was picked by itself is always taken. So is one with no suffix, as downloads often are.
function isWanted({ name, file }, { suffixes, system_folder }) {
  const parts = name.split("/");
  const base = parts.at(-1);
  const systemFolder = new RegExp(`^(?:${system_folder})$`, "i");
  if (parts.slice(1, -1).some((folder) => systemFolder.test(folder))) return false;
  const suffix = base.match(/\.[^.]*$/)?.[0].toLowerCase();
  const plausible = !suffix || suffixes.includes(suffix) || /^(image|video)\//.test(file?.type);
  return base === name || (plausible && !base.startsWith("._"));
}

async function walk(item) {
  const settled = (start) => new Promise((resolve) => start(resolve, () => resolve(null)));
  const name = item.fullPath.slice(1);
  if (item.isFile) return [{ name, file: await settled((...then) => item.file(...then)) }];
  const reader = item.createReader();
  const found = [];
  for (let batch; (batch = await settled((...then) => reader.readEntries(...then)))?.length !== 0; ) {
    if (!batch) return [...found, { name, file: null }];
    for (const each of batch) found.push(await walk(each));
  }
  return found.flat();
}

async function dropped(event) {
  event.preventDefault();
  document.body.classList.remove("dragging");
  // Both must be taken before anything is awaited, since the browser then empties the list.
  const items = [...event.dataTransfer.items].filter((item) => item.kind === "file");
  const taken = items.map((item) => ({ item: item.webkitGetAsEntry(), file: item.getAsFile() }));
  if (!taken.length) throw new Error("That was not a file. Save the picture first, and drop the saved file.");
  const lists = taken.map(({ item, file }) => (item?.isDirectory ? walk(item) : [{ name: file.name, file }]));
  return (await Promise.all(lists)).flat(2);
}

function skip(names) {
  const list = byId("skipped").lastChild;
  for (const name of names) list.append(make("li", {}, theirs(name)));
  byId("skipped").hidden = !list.children.length;
  byId("skipped").firstChild.textContent = `Skipped: ${counted(list.children.length, "file")} of other kinds, or of a system's thumbnails and trash`;
}

export function clearSkipped() {
  byId("skipped").lastChild.replaceChildren();
  skip([]);
}

export function bodyOf(file, { megabytes }) {
  if (!file) throw new Error("The browser could not open it.");
  if (file.size > megabytes * 2 ** 20) throw new Error(`It is above the limit of ${megabytes} MB.`);
  return file;
}

export function takeFiles(about, add) {
  function sort(found) {
    found.sort((a, b) => a.name.localeCompare(b.name, undefined, { numeric: true }));
    skip(found.filter((each) => !isWanted(each, about)).map(({ name }) => name));
    add(found.filter((each) => isWanted(each, about)));
  }

  for (const kind of ["files", "folder"]) {
    byId(`choose-${kind}`).onclick = () => byId(kind).click();
    byId(kind).onchange = ({ target }) => {
      sort([...target.files].map((file) => ({ name: file.webkitRelativePath || file.name, file })));
      target.value = "";
    };
  }
  document.ondragover = (event) => {
    event.preventDefault();
    document.body.classList.add("dragging");
  };
  document.ondragleave = () => document.body.classList.remove("dragging");
  document.ondrop = explained(async (event) => sort(await dropped(event)));
}
