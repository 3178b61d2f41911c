// Finding and making elements. Users' text only ever becomes a text node.

const DOWNLOAD_LIFE = 60_000; // milliseconds for which a download's address stays valid

export const byId = (id) => document.getElementById(id);

// Children that are false or empty are left out.
export function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter(Boolean));
  return element;
}

function spellOut(char) {
  const code = char.charCodeAt(0).toString(16);
  return `\\u${code.padStart(4, "0")}`;
}

export const spellOutControls = (text) => text.replace(/[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu, spellOut);

// Wrap a user's text, with control characters and direction overrides spelled out, so that it cannot steer the display.
export const theirs = (text) => make("bdi", {}, spellOutControls(text));

export const makeParagraph = (text, className = "") => make("p", { className }, theirs(text));

// A field that has the value already is left alone, so that typing in it is not disturbed.
export function setValue(field, value) {
  if (field.value !== value) field.value = value;
}

export function saveFile(blob, name) {
  const href = URL.createObjectURL(blob);
  make("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_LIFE);
}

// A file that cannot be read gives "".
export function readAsBase64(blob) {
  return new Promise((resolve) => {
    const reader = new FileReader();
    reader.onloadend = () => resolve(reader.result?.split("base64,")[1] ?? "");
    reader.readAsDataURL(blob);
  });
}
