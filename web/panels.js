// A panel that follows prompts which we queue ourselves. They wait their turn, show progress and can be cancelled like any run.
import { app } from "../../scripts/app.js";
import { stack } from "./notices.js";
import { make } from "./widgets.js";

const FRONT = -1; // of the queue
const POLL_INTERVAL = 500; // milliseconds
const STYLE = `
.anchormark-panel[data-state=running] { border-left-color: #1b6ad6 }
.anchormark-panel:is([data-state=learned], [data-state=passed]) { border-left-color: #2e9e5b }
.anchormark-panel[data-state=failed] { border-left-color: #d64545 }
.anchormark-panel h2 { margin: 0; font-size: 1.05rem }
.anchormark-panel p { margin: .4rem 0 .7rem; max-height: 20vh; overflow: auto; white-space: pre-line }
.anchormark-panel :is(progress, textarea) { display: block; box-sizing: border-box; width: 100%; margin-bottom: .7rem }
.anchormark-panel textarea { height: min(17rem, 32vh); padding: .4rem; border: 1px solid var(--border-color);
  color: var(--input-text); background: var(--comfy-input-bg); font: 12px/1.4 monospace }
.anchormark-panel button { margin-right: .5rem }
.anchormark-panel button.main { color: #fff; background: #1b6ad6 }`;

document.head.append(make("style", {}, STYLE));

export const makeButton = (label, onclick, className = "") => make("button", { className, onclick }, label);

// Put a prompt at the front of the queue, and return its id.
export async function queueAtFront({ prompt, workflow, targets }) {
  const answer = await app.api.queuePrompt(FRONT, { output: prompt, workflow }, { partialExecutionTargets: targets });
  return answer.prompt_id;
}

async function ask(path) {
  const response = await app.api.fetchApi(path);
  return response.json();
}

async function isQueued(id) {
  const { queue_running, queue_pending } = await ask("/queue");
  return [...queue_running, ...queue_pending].some(([, promptId]) => promptId === id);
}

// Events can be missed, so the server is asked.
async function waitForHistory(id) {
  while (await isQueued(id)) {
    await new Promise((resolve) => setTimeout(resolve, POLL_INTERVAL));
  }
  const histories = await ask(`/history/${id}`);
  const [, error] = histories[id]?.status.messages.find(([kind]) => kind === "execution_error") ?? [];
  return { outputs: histories[id]?.outputs ?? {}, error };
}

export class Panel {
  constructor(className) {
    this.element = make("section", { className: `anchormark-panel ${className}`, role: "status" });
  }

  show(state, title, text, ...controls) {
    this.element.dataset.state = state;
    this.element.replaceChildren(make("h2", {}, `AnchorMark: ${title}`), make("p", {}, text), ...controls);
    stack.append(this.element);
  }

  close() {
    this.element.remove();
  }

  makeCloseButton() {
    return makeButton("Close", () => this.close());
  }

  // Show a prompt's progress, and return its nodes' outputs and its error, if it has one.
  async follow(id, title, text) {
    const bar = make("progress", { max: 1, ariaLabel: "Progress" });

    function moveBar({ detail }) {
      if (detail.prompt_id === id) bar.value = detail.value / detail.max;
    }

    async function cancel() {
      await app.api.deleteItem("queue", id);
      await app.api.interrupt(id);
    }

    this.show("running", title, text, bar, makeButton("Cancel", cancel));
    app.api.addEventListener("progress", moveBar);
    try {
      return await waitForHistory(id);
    } finally {
      app.api.removeEventListener("progress", moveBar);
    }
  }
}
