// The part of the ledger's page that has its records stamped.
import { askForJson, send } from "./api.js";
import { byId, readAsBase64, setValue, theirs } from "./dom.js";
import { model } from "./ledger-model.js";
import { formatCount } from "./words.js";

const MAX_ROOT_BYTES = 2 ** 19;

function describeRoot() {
  const { rootFile, server } = model.stamping;
  if (rootFile) return ["Root certificate: ", theirs(rootFile.name)];
  return server.root ? ["Root certificate: ", theirs(server.root)] : ["Download the root certificate from the authority's site."];
}

function drawStamps() {
  const { server, address, isAsking, news } = model.stamping;
  setValue(byId("authority"), address ?? server.authority ?? "");
  byId("chosen-root").replaceChildren(...describeRoot());
  byId("stamp").disabled = isAsking || !server.unstamped;
  const offer = server.unstamped ? `Stamp ${formatCount(server.unstamped, "record")}` : "Nothing to stamp";
  byId("stamp").textContent = isAsking ? "Waiting for the authority…" : offer;
  Object.assign(byId("daily"), { checked: server.daily, disabled: !server.authority });
  const where = server.authority ? ["at ", theirs(server.authority)] : ["once a first stamp has worked"];
  byId("daily-words").replaceChildren("Stamp new records once a day while this server runs, ", ...where);
  byId("stamp-news").replaceChildren(theirs(news?.text ?? server.problem ?? ""));
  byId("stamp-news").className = (news ? news.isFailure : server.problem) ? "error" : "";
}

export async function refreshStamps() {
  model.stamping.server = await askForJson("stamps");
  drawStamps();
}

// Show what `work` has to say, or why it has failed.
async function report(work) {
  const { stamping } = model;
  stamping.news = null;
  try {
    const text = await work();
    stamping.news = text ? { text, isFailure: false } : null;
  } catch (error) {
    stamping.news = { text: error.message, isFailure: true };
  }
  drawStamps();
}

async function stamp(afterwards) {
  const { stamping } = model;
  const authority = byId("authority").value.trim();
  if (!authority) throw new Error("Type the address of an authority.");
  stamping.isAsking = true;
  drawStamps();
  try {
    const root = stamping.rootFile && (await readAsBase64(stamping.rootFile.slice(0, MAX_ROOT_BYTES)));
    const { description } = await (await send("stamps", { authority, root })).json();
    Object.assign(stamping, { address: null, rootFile: null });
    await afterwards();
    return description;
  } finally {
    stamping.isAsking = false;
  }
}

async function switchDaily(daily) {
  model.stamping.server = await (await send("stamps/daily", { daily })).json();
}

// `afterwards` is called once records have been stamped.
export function offerStamps(afterwards) {
  const { stamping } = model;
  byId("authority").oninput = ({ target }) => (stamping.address = target.value);
  byId("choose-root").onclick = () => byId("root").click();
  byId("root").onchange = ({ target }) => {
    stamping.rootFile = target.files[0] ?? stamping.rootFile;
    target.value = "";
    drawStamps();
  };
  byId("stamp-form").onsubmit = (event) => {
    event.preventDefault();
    if (!stamping.isAsking) report(() => stamp(afterwards));
  };
  byId("daily").onchange = ({ target }) => report(() => switchDaily(target.checked));
}
