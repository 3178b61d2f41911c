// Our notices, in a stack at the bottom of the window. ComfyUI shows its own at the top right.
import { make } from "./widgets.js";

const LIFETIME = 30_000; // milliseconds
const MAX_SHOWN = 3;
const STYLE = `
.anchormark-notices { position: fixed; z-index: 1200; left: 50%; bottom: 1.5rem; translate: -50%; width: min(40rem, 56vw);
  display: grid; gap: .5rem }
.anchormark-notices > * { padding: .9rem 1.1rem; border: 1px solid var(--border-color); border-left: 4px solid #e0a030;
  border-radius: .6rem; color: var(--fg-color); background: var(--comfy-menu-bg); box-shadow: 0 4px 24px #0008;
  font: 15px/1.45 system-ui, sans-serif; overflow-wrap: anywhere }
.anchormark-notices button { padding: .3rem .8rem; border: 1px solid var(--border-color); border-radius: .35rem;
  color: var(--input-text); background: var(--comfy-input-bg); font: inherit; cursor: pointer }
.anchormark-notice { display: flex; gap: .8rem; align-items: start; padding: .6rem 1.1rem }
.anchormark-notice p { flex: 1; margin: 0 }
.anchormark-notice.done { border-left-color: #2e9e5b }
.anchormark-notice.error { border-left-color: #d64545 }`;

export const stack = make("div", { className: "anchormark-notices" });
document.head.append(make("style", {}, STYLE));
document.body.append(stack);

const listNotices = () => [...stack.querySelectorAll(".anchormark-notice")];

export const listErrorNotices = () => listNotices().filter((notice) => notice.matches(".error"));

// A notice that is repeated replaces its twin, and so counts as new.
export function showNotice(severity, text) {
  const twin = listNotices().find((notice) => notice.dataset.text === text);
  twin?.remove();
  const shown = listNotices();
  const box = make("div", { className: `anchormark-notice ${severity}`, role: "alert" });
  box.append(make("p", {}, make("b", {}, "AnchorMark: "), text));
  box.append(make("button", { onclick: () => box.remove(), ariaLabel: "Dismiss" }, "×"));
  box.dataset.text = text;
  if (shown.length >= MAX_SHOWN) shown.at(-1).remove();
  stack.prepend(box);
  setTimeout(() => box.remove(), LIFETIME);
}
