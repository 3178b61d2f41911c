// The part of the ledger's page that lists buyers, and forgets them.
import { askForJson, send } from "./api.js";
import { explainFailure } from "./common-events.js";
import { byId, make, spellOutControls, theirs } from "./dom.js";
import { model } from "./ledger-model.js";
import { formatCount } from "./words.js";

const SHOWN = 30;
const CONSEQUENCE = "Their copies can then no longer be traced. Earlier backups and reports still name them.";

const fold = (text) => text.normalize("NFKC").toLowerCase();

function makeRow({ name, pictures }) {
  const text = make("span", {}, theirs(name), `: ${formatCount(pictures, "picture")}`);
  return make("li", {}, text, make("button", { value: name }, "Forget the buyer"));
}

function drawBuyers() {
  const words = fold(byId("buyer-search").value.trim());
  const matches = model.buyers.filter(({ name }) => fold(name).includes(words));
  byId("buyers").hidden = !model.buyers.length;
  byId("buyers").firstElementChild.textContent = `${formatCount(model.buyers.length, "buyer")} with copies of their own`;
  byId("buyer-list").replaceChildren(...matches.slice(0, SHOWN).map(makeRow));
  byId("more-buyers").hidden = matches.length <= SHOWN;
}

export async function refreshBuyers() {
  model.buyers = (await askForJson("buyers")).buyers;
  drawBuyers();
}

// `afterwards` is called once a buyer was forgotten.
export function offerBuyers(afterwards) {
  const forget = explainFailure(model, async ({ target: { value: name } }) => {
    if (!confirm(`Forget “${spellOutControls(name)}” for good? ${CONSEQUENCE}`)) return;
    await send("buyers/forget", { name });
    await afterwards();
  });
  byId("buyer-search").oninput = drawBuyers;
  byId("buyer-list").onclick = (event) => {
    if (event.target.matches("button") && event.detail < 2) forget(event);
  };
}
