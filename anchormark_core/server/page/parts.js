// What the page's scripts share. Users' text only ever becomes a text node.

export const byId = (id) => document.getElementById(id);

export function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter(Boolean));
  return element;
}

// With control characters and direction overrides spelled out, so that it cannot steer the display.
export function theirs(text) {
  const spelled = (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return make("bdi", {}, text.replace(/[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu, spelled));
}

export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

// Waits its turn when the server is busy, and throws the server's own sentence for any other refusal.
export async function ask(path, options = {}) {
  for (;;) {
    const response = await fetch(`api/${path}`, options).catch((error) => {
      throw options.signal?.aborted ? error : new Error("The server did not answer, or the file could not be read.");
    });
    if (response.ok) return response;
    const wait = Number(response.headers.get("Retry-After"));
    if (!wait) throw new Error((await response.json().catch(() => ({}))).error ?? `The server answered ${response.status}.`);
    await pause(wait);
  }
}

export const send = (path, fields) => ask(path, { method: "POST", body: JSON.stringify(fields) });

// What the server says of an answer that is a file.
export const resultOf = (response) => JSON.parse(decodeURIComponent(response.headers.get("AnchorMark-Result")));

// For a handler whose failure belongs at the top of the page.
export const explained = (work) => async (event) => {
  byId("problem").hidden = true;
  try {
    await work(event);
  } catch (error) {
    Object.assign(byId("problem"), { textContent: error.message, hidden: false }).scrollIntoView();
  }
};

export const NO_KEY = "There is no key yet. In ComfyUI's menu, choose AnchorMark and then Watermark keys, to create or import one.";

// An error about a file, without the file's name.
export const causeOf = (error, name) => error.replace(`${name}: `, "").replace(/^./, (first) => first.toUpperCase());

export function save(blob, name) {
  const href = URL.createObjectURL(blob);
  make("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

// In this browser, under the names that ComfyUI's nodes use too. A browser may refuse, and then nothing is remembered.
export function remembered(name, value) {
  try {
    if (value !== undefined) localStorage.setItem(`AnchorMark.${name}`, value);
    return localStorage.getItem(`AnchorMark.${name}`) ?? "";
  } catch {
    return "";
  }
}
