// What this browser remembers, under the names that ComfyUI's nodes use too.

export function recall(name) {
  try {
    return localStorage.getItem(`AnchorMark.${name}`) ?? "";
  } catch {
    return "";
  }
}

export function remember(name, value) {
  try {
    localStorage.setItem(`AnchorMark.${name}`, value);
  } catch {
    // A browser may refuse, and then nothing is remembered.
  }
}
