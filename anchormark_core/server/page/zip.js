// One zip of the sealed files, with names that are safe to unpack. The library client-zip writes the format.
import { makeZip } from "./client-zip-2.5.1.js";

const EARLIEST_DATE = new Date(1980, 0, 1); // that a zip can tell
const FILE_MODE = 0o644;
const SLICE_BYTES = 4 * 2 ** 20; // read into memory at a time

// Windows drops a name's last dots and spaces, and takes some names for devices, whatever their suffix.
function safeName(name) {
  if (/^[. ]+$/.test(name)) return "_";
  const ended = name.replace(/[. ]$/, "_");
  return ended.replace(/^(con|prn|aux|nul|com\d|lpt\d)(?= *(\.|$))/i, "$1_");
}

// Return a path that can be unpacked on any system, and stays within the folder that it is unpacked in.
export function safePath(name) {
  const allowed = name.replace(/[\\:<>"|?*\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, "_");
  const parts = allowed.split("/").filter(Boolean);
  return parts.map(safeName).join("/") || "_";
}

// Windows and macOS take names that differ only in case for one.
const foldCase = (path) => path.normalize().toLowerCase();

// Return a safe path that is not yet in `taken`, and add it there.
function takeDistinctPath(name, taken) {
  const [, stem, suffix] = safePath(name).match(/^(.+?)(\.[^./]*|)$/s);
  let path = stem + suffix;
  for (let number = 2; taken.has(foldCase(path)); number++) {
    path = `${stem} (${number})${suffix}`;
  }
  taken.add(foldCase(path));
  return path;
}

// Yield a blob's bytes in chunks, and note in `sources` which slice of the blob each chunk is.
async function* readChunks(blob, sources) {
  for (let start = 0; start < blob.size; start += SLICE_BYTES) {
    const slice = blob.slice(start, start + SLICE_BYTES);
    const chunk = new Uint8Array(await slice.arrayBuffer());
    sources.set(chunk, slice);
    yield chunk;
  }
}

function* listInputs(members, sources) {
  const taken = new Set();
  for (const { name, blob, file } of members) {
    const modified = file?.lastModified ?? Date.now(); // a sealed copy keeps its original's date
    yield {
      name: takeDistinctPath(name, taken),
      input: readChunks(blob, sources),
      lastModified: Math.max(modified, EARLIEST_DATE),
      mode: FILE_MODE,
    };
  }
}

// Return the zip of members { name, blob, file }. The library passes their chunks on as they are, so each one can be
// swapped for the slice that it came from. The zip then only refers to the members' blobs, and nothing is held twice.
export async function buildZip(members) {
  const sources = new WeakMap();
  const reader = makeZip(listInputs(members, sources)).getReader();
  const parts = [];
  for (;;) {
    const { done, value: chunk } = await reader.read();
    if (done) return new Blob(parts, { type: "application/zip" });
    parts.push(sources.get(chunk) ?? chunk);
  }
}
