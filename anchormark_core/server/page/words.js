// Wording that several pages use.

export const NO_KEY =
  "There is no key yet. In ComfyUI's menu, choose AnchorMark and then Watermark keys, to create or import one.";

export function formatCount(count, noun) {
  const ending = count === 1 ? "" : "s";
  return `${count.toLocaleString("en")} ${noun}${ending}`;
}

// Return an error about a file, without the file's name.
export function describeCause(error, name) {
  const cause = error.replace(`${name}: `, "");
  return cause.replace(/^./, (first) => first.toUpperCase());
}
