// The sealing page's choices of labels, workflow and signature, and the certificate that signs.
import { askForJson, send } from "./api.js";
import { explainFailure } from "./common-events.js";
import { byId, setValue, theirs } from "./dom.js";
import { NO_PUBLISHING, model } from "./seal-model.js";
import { recall, remember } from "./storage.js";

const STORED = "publishing"; // ComfyUI's Protect node shares it
const NO_CERTIFICATE = "To sign, make a certificate or import one. Checkers warn that a self-made one's signer is unknown.";
const REPLACE = "Sign with a new certificate from now on? Files that you have signed stay valid.";

const isSwitch = (name) => typeof NO_PUBLISHING[name] === "boolean";

function recallPublishing() {
  try {
    const stored = JSON.parse(recall(STORED));
    const isSound = ([name, value]) => typeof value === typeof NO_PUBLISHING[name];
    return { ...NO_PUBLISHING, ...Object.fromEntries(Object.entries(stored).filter(isSound)) };
  } catch {
    return { ...NO_PUBLISHING };
  }
}

function describeChoices() {
  const { label, creator, rights, china_producer, without_workflow, sign } = model.publishing;
  const parts = [
    label !== "none" && `labelled as ${label}`,
    creator.trim() && "with a creator",
    rights.trim() && "with rights",
    china_producer.trim() && "with China's label",
    without_workflow && "without the workflow",
    sign && "signed",
  ];
  return parts.filter(Boolean).join(", ") || "no label, and any workflow stays in the file";
}

function drawPublishing() {
  const { publishing, certificate, isAdopting } = model;
  for (const [name, value] of Object.entries(publishing)) {
    if (isSwitch(name)) byId(name).checked = value;
    else setValue(byId(name), value);
  }
  byId("publishing-summary").textContent = describeChoices();
  byId("signing").hidden = !publishing.sign || !certificate;
  byId("certificate").replaceChildren(theirs(certificate?.problem ?? certificate?.description ?? NO_CERTIFICATE));
  byId("certificate").classList.toggle("error", Boolean(certificate?.problem));
  byId("certificate-choices").hidden = !certificate?.installed;
  for (const id of ["make-certificate", "choose-certificate"]) byId(id).disabled = isAdopting;
}

async function refreshCertificate() {
  if (model.publishing.sign) model.certificate = await askForJson("certificate");
  drawPublishing();
}

async function adoptCertificate(path, fields) {
  if (model.certificate.description && !confirm(REPLACE)) return;
  model.isAdopting = true;
  drawPublishing();
  try {
    model.certificate = await (await send(`certificate/${path}`, fields)).json();
  } finally {
    model.isAdopting = false;
    drawPublishing();
  }
}

async function importCertificate({ target }) {
  const texts = await Promise.all(Array.from(target.files, (file) => file.slice(0, 2 ** 18).text()));
  target.value = "";
  if (texts.length) await adoptCertificate("import", { pem: texts.join("\n") });
}

// Throw what would fail on every file.
export async function checkPublishing() {
  await refreshCertificate();
  if (!model.publishing.sign || model.certificate.description) return;
  byId("publishing").open = true;
  throw new Error(model.certificate.problem ?? NO_CERTIFICATE);
}

export function listPublishingFields() {
  return Object.entries(model.publishing).map(([name, value]) => [name, isSwitch(name) ? Number(value) : value]);
}

export async function offerPublishing() {
  model.publishing = recallPublishing();
  for (const name of Object.keys(NO_PUBLISHING)) {
    byId(name).oninput = explainFailure(model, async ({ target }) => {
      model.publishing[name] = isSwitch(name) ? target.checked : target.value;
      remember(STORED, JSON.stringify(model.publishing));
      drawPublishing();
      if (name === "sign") await refreshCertificate();
    });
  }
  const makeCertificate = explainFailure(model, () => adoptCertificate("create", { name: byId("signer").value }));
  byId("make-certificate").onclick = ({ detail: clicks }) => clicks < 2 && makeCertificate();
  byId("signer").addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || event.isComposing) return;
    event.preventDefault(); // or the files would be sealed
    makeCertificate();
  });
  byId("choose-certificate").onclick = () => byId("certificate-files").click();
  byId("certificate-files").onchange = explainFailure(model, importCertificate);
  drawPublishing();
  await refreshCertificate();
}
