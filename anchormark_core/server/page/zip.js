// Zip files whose members are stored as they are. They are blobs that refer to the members', so nothing is held twice.

const [MOST_BYTES, MOST_FILES] = [2 ** 31, 60_000]; // of one zip, within what the format holds without its 64-bit extension
const UTF8_NAMES = 0x800;
const TABLE = Uint32Array.from({ length: 256 }, (_, value) => {
  for (let bit = 0; bit < 8; bit++) value = (value >>> 1) ^ (value & 1 ? 0xedb88320 : 0);
  return value;
});

export async function checksum(blob) {
  const reader = blob.stream().getReader();
  let sum = ~0;
  for (let chunk; (chunk = (await reader.read()).value); )
    for (let index = 0; index < chunk.length; index++) sum = (sum >>> 8) ^ TABLE[(sum ^ chunk[index]) & 255];
  return ~sum >>> 0;
}

// Windows drops a name's last dots and spaces, and takes some names for devices, whatever their suffix.
function safeName(name) {
  const ended = /^[. ]+$/.test(name) ? "_" : name.replace(/[. ]$/, "_");
  return ended.replace(/^(con|prn|aux|nul|com\d|lpt\d)(?= *(\.|$))/i, "$1_");
}

// A path that can be unpacked on any system, and stays within the folder that it is unpacked in.
export function safePath(name) {
  const parts = name.replace(/[\\:<>"|?*\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, "_").split("/").filter(Boolean);
  return parts.map(safeName).join("/") || "_";
}

// Windows and macOS take names that differ only in case for one.
function distinct(members) {
  const taken = new Set();
  const folded = (path) => path.normalize().toLowerCase();
  return members.map((member) => {
    const [, stem, suffix] = safePath(member.name).match(/^(.+?)(\.[^./]*|)$/s);
    let path = stem + suffix;
    for (let number = 2; taken.has(folded(path)); number++) path = `${stem} (${number})${suffix}`;
    taken.add(folded(path));
    return Object.assign(member, { path });
  });
}

// Little-endian numbers, from pairs of a width in bytes and a value.
const packed = (...pairs) => Uint8Array.from(pairs.flatMap(([width, value]) => Array.from({ length: width }, (_, byte) => value / 256 ** byte)));

// A sealed copy keeps its original's date, as far back as a zip can tell one.
function dateOf(file) {
  const when = new Date(Math.max(file?.lastModified ?? Date.now(), new Date(1980, 0, 1)));
  const time = (when.getHours() << 11) | (when.getMinutes() << 5) | (when.getSeconds() >> 1);
  const date = ((when.getFullYear() - 1980) << 9) | ((when.getMonth() + 1) << 5) | when.getDate();
  return { time, date };
}

function zipOf(members) {
  const [parts, directory] = [[], []];
  let offset = 0;
  for (const { path, blob, crc, file } of members) {
    const { time, date } = dateOf(file);
    const name = new TextEncoder().encode(path);
    const facts = [[2, 20], [2, UTF8_NAMES], [2, 0], [2, time], [2, date], [4, crc], [4, blob.size], [4, blob.size], [2, name.length], [2, 0]];
    const head = packed([4, 0x04034b50], ...facts);
    // Made on Unix, as a plain file: some programs take a DOS name for one in a code page, whatever its flag says.
    directory.push(packed([4, 0x02014b50], [2, 0x314], ...facts, [6, 0], [4, 0o100644 * 2 ** 16], [4, offset]), name);
    parts.push(head, name, blob);
    offset += head.length + name.length + blob.size;
  }
  const size = directory.reduce((total, each) => total + each.length, 0);
  const end = packed([4, 0x06054b50], [4, 0], [2, members.length], [2, members.length], [4, size], [4, offset], [2, 0]);
  return new Blob([...parts, ...directory, end], { type: "application/zip" });
}

// For members { name, blob, crc, file }, as few zips as hold them: each has its `members`, and a function that makes it.
export function zips(members, mostBytes = MOST_BYTES) {
  const groups = [];
  let size = Infinity;
  for (const member of distinct(members)) {
    if (size + member.blob.size > mostBytes || groups.at(-1).length === MOST_FILES) {
      groups.push([]);
      size = 0;
    }
    groups.at(-1).push(member);
    size += member.blob.size;
  }
  return groups.map((group) => ({ members: group, made: () => zipOf(group) }));
}
