// Requests to the server.

export class NoAnswer extends Error {}

export class Refusal extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

async function fetchOnce(path, options) {
  try {
    return await fetch(`api/${path}`, options);
  } catch (error) {
    if (options.signal?.aborted) throw error;
    throw new NoAnswer("The server did not answer, or the file could not be read.");
  }
}

// Wait for a turn when the server is busy, and throw the server's own sentence for any other refusal.
export async function ask(path, options = {}) {
  for (;;) {
    const response = await fetchOnce(path, options);
    if (response.ok) return response;
    const seconds = Number(response.headers.get("Retry-After"));
    if (!seconds) {
      const refusal = await response.json().catch(() => ({}));
      throw new Refusal(refusal.error ?? `The server answered ${response.status}.`, response.status);
    }
    await pause(seconds);
  }
}

export async function askForJson(path, options) {
  const response = await ask(path, options);
  return response.json();
}

export const isServerUp = () => fetch("api/about").then(Boolean, () => false);

export const send = (path, fields) => ask(path, { method: "POST", body: JSON.stringify(fields) });

// Return what the server says of an answer that is a file.
export function readResultHeader(response) {
  const header = response.headers.get("AnchorMark-Result");
  return JSON.parse(decodeURIComponent(header));
}

export function refuseUnsendable(file, { megabytes }) {
  if (!file) throw new Error("The browser could not open it.");
  if (file.size > megabytes * 2 ** 20) throw new Error(`It is above the limit of ${megabytes} MB.`);
}
