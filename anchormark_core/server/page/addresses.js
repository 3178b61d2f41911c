// Gives files the addresses that came with them, in downloaders' files and in lists. The server reads those.
import { send } from "./api.js";
import { USER_FIELDS, keepEntries, keepFields } from "./case.js";
import { model, outdateNotice } from "./check-model.js";
import { readAsBase64 } from "./dom.js";
import { drawEntry } from "./check-row-view.js";

const BATCH_BYTES = 2 ** 22;
const BATCH_FILES = 500;
const SERVER_NAMES = { foundAt: "found_at", originalAt: "original_at" };

export function mayHoldAddresses({ name, file }) {
  const pattern = new RegExp(`^(?:${model.about.address_files.pattern})$`, "is");
  return Boolean(file) && !model.about.public && pattern.test(name.split("/").at(-1));
}

const isList = ({ name }) => model.about.address_files.lists.some((suffix) => name.toLowerCase().endsWith(suffix));

// Of a file that is too large, only so much is sent as shows that. One that cannot be read is empty.
const encode = (file) => readAsBase64(file.slice(0, model.about.address_files.bytes + 1));

// Lists come last, since the user's own word counts for more than a downloader's.
function* listBatches(picks) {
  let batch = [];
  let bytes = 0;
  for (const pick of [...picks.filter((pick) => !isList(pick)), ...picks.filter(isList)]) {
    batch.push(pick);
    bytes += pick.file.size;
    if (bytes < BATCH_BYTES && batch.length < BATCH_FILES) continue;
    yield batch;
    batch = [];
    bytes = 0;
  }
  if (batch.length) yield batch;
}

// Return the entries by their names. Where two have one name, no list can tell which it means.
function indexByName(entries) {
  const byName = new Map();
  for (const entry of entries) byName.set(entry.name, byName.has(entry.name) ? null : entry);
  return byName;
}

function giveAddresses(entry, addresses) {
  for (const [field, name] of Object.entries(SERVER_NAMES)) {
    const isUsersOwn = entry.typed.includes(field) && entry[field];
    if (addresses[name] && !isUsersOwn) entry[field] = addresses[name];
  }
  keepEntries([entry], USER_FIELDS);
  drawEntry(entry);
}

// Read `picks` for the addresses of `entries`, and return the names of those that had any.
export async function readAddresses(picks, entries) {
  const byName = indexByName(entries);
  const used = new Set();
  const problems = [];
  for (const batch of listBatches(picks)) {
    const encoded = await Promise.all(batch.map(async ({ name, file }) => [name, await encode(file)]));
    const response = await send("addresses", { names: [...byName.keys()], files: Object.fromEntries(encoded) });
    const answer = await response.json();
    for (const [name, addresses] of Object.entries(answer.addresses)) {
      if (byName.get(name)) giveAddresses(byName.get(name), addresses);
      else problems.push(`Several files are named ${name}, so none of them got that name's address.`);
    }
    for (const name of answer.used) used.add(name);
    problems.push(...answer.problems);
  }
  if (picks.length) model.addressProblems = problems;
  keepFields(["addressProblems"]);
  outdateNotice();
  return used;
}
