// What this browser remembers, under the names that ComfyUI's nodes use too.

// `store` is "localStorage", or "sessionStorage" for what only this tab should know after a reload.
export function recall(name, store = "localStorage") {
  try {
    return window[store].getItem(`AnchorMark.${name}`) ?? "";
  } catch {
    return "";
  }
}

export function remember(name, value, store = "localStorage") {
  try {
    window[store].setItem(`AnchorMark.${name}`, value);
  } catch {
    // A browser may refuse, and then nothing is remembered.
  }
}
