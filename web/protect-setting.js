// The setting that protects every workflow. The server keeps it, since it holds for programs and other browsers too.
import { app } from "../../scripts/app.js";
import { chooseKeyName, KeyDialog, listKeyNames } from "./keys.js";
import { loadStored } from "./messages.js";
import { makePublishingForm, NO_PUBLISHING, recallPublishing, rememberPublishing } from "./publishing.js";
import { askServer, make, onEnter, openDialog } from "./widgets.js";

const PATH = "/protection";
const WHAT =
  "While this is on, every run of this ComfyUI is protected, whichever browser or program asks for it. " +
  "A workflow's own Protect node comes first. A loaded file that no sampler has touched is left alone.";

function describeSetting({ on, key_name, message, problem }) {
  if (problem) return `⚠ ${problem} Until then, nothing runs without a Protect node.`;
  return on ? `It is on, with the key '${key_name}' and the message "${message}".` : "It is off.";
}

// `onChange` gets the setting whenever it is loaded or changed.
export async function openSetting(onChange = () => {}) {
  const keyName = await chooseKeyName();
  const state = await askServer(PATH);
  if (!keyName && !state.on) return void new KeyDialog();
  const options = listKeyNames().map((name) => make("option", { value: name }, name));
  const key = make("select", { ariaLabel: "Key" }, ...options);
  key.value = state.key_name ?? keyName;
  const message = make("input", { ariaLabel: "Your message", placeholder: "Your message, such as your name" });
  message.value = state.message ?? loadStored(key.value) ?? "";
  const publishing = makePublishingForm(state.on ? { ...NO_PUBLISHING, ...state } : recallPublishing());
  const news = make("p", { role: "status" });
  const onButton = make("button", { className: "main", onclick: turnOn });
  const offButton = make("button", { onclick: () => attempt({ method: "DELETE" }) }, "Turn off");

  function show(setting) {
    news.textContent = describeSetting(setting);
    onButton.textContent = setting.on ? "Save" : "Turn on";
    if (!setting.on && document.activeElement == offButton) message.focus(); // or Escape would go to ComfyUI
    offButton.hidden = !setting.on;
    onChange(setting);
  }

  function attempt(options) {
    askServer(PATH, options).then(show, (error) => (news.textContent = `⚠ ${error.message}`));
  }

  function turnOn() {
    rememberPublishing(publishing.read());
    attempt({ method: "POST", body: JSON.stringify({ key_name: key.value, message: message.value, ...publishing.read() }) });
  }

  onEnter(message, turnOn);
  show(state);
  const markRow = make("div", { className: "row" }, message, key);
  const buttonRow = make("div", { className: "row" }, news, onButton, offButton);
  openDialog("anchormark-setting", "Protect every workflow", make("p", {}, WHAT), markRow, ...publishing.rows, buttonRow);
}

function makeSettingsRow() {
  const button = make("button", { className: "p-button p-component p-button-secondary" }, "…");
  const show = ({ on }) => (button.textContent = on ? "On. Change…" : "Off. Turn on…");
  button.onclick = () => openSetting(show);
  askServer(PATH).then(show, console.warn);
  return button;
}

app.registerExtension({
  name: "AnchorMark.setting",
  settings: [
    {
      id: "AnchorMark.Protect.EveryWorkflow",
      category: ["AnchorMark", "Protect", "Every workflow"],
      name: "Protect every workflow",
      tooltip: WHAT,
      type: makeSettingsRow,
      defaultValue: null,
    },
  ],
});
