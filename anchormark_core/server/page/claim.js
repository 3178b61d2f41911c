// What the sender adds to the results, and the report, notice and spreadsheet that are made of both.
import { byId, counted, explained, make, remembered, save, send } from "./parts.js";

const DETAILS = { claimant: "claimant", contact: "contact", statement: "statement", check_at: "check-at" }; // the fields' ids
const STATEMENT =
  "I made this work and own the rights to it. I have not allowed this use, and I believe in good faith that the law does not allow it either. What I say here is accurate.";

// The controls under one file.
export class Fields {
  constructor(changed) {
    this.tick = make("input", { type: "checkbox", checked: true, onchange: changed });
    this.found = make("input", { ariaLabel: "Address of this copy", placeholder: "Address of this copy" });
    this.original = make("input", { ariaLabel: "Address of its original", placeholder: "Address of its original" });
    const labels = [this.found, this.original].map((input) => make("label", {}, input));
    this.element = make("div", { className: "bar addresses" }, make("label", { className: "tick" }, this.tick, " In the report"), ...labels);
  }

  get included() {
    return this.tick.checked;
  }

  get addresses() {
    return { found_at: this.found.value.trim(), original_at: this.original.value.trim() };
  }
}

export function showChosen(count, all) {
  for (const id of ["report", "csv", "copy-notice"]) byId(id).disabled = !count;
  byId("chosen").textContent = `Chosen: ${count} of ${counted(all, "file")}. For a PDF, open the report and print it.`;
  byId("notice-box").hidden = true;
}

function claim() {
  const details = Object.entries(DETAILS).map(([name, id]) => [name, byId(id).value.trim()]);
  return { ...Object.fromEntries(details), found_at: byId("found-at").value.trim() };
}

// Only localhost and HTTPS have the newer clipboard.
async function copy(text) {
  byId("notice-box").hidden = false;
  Object.assign(byId("notice"), { value: text }).select();
  const copied = await (navigator.clipboard?.writeText(text).then(() => true) ?? Promise.reject()).catch(() => document.execCommand("copy"));
  byId("copied").textContent = copied ? "Copied. Paste it into the site's form:" : "Copy this into the site's form:";
}

export function offerClaim(chosen, megabytes) {
  function made(path) {
    const fields = { ...chosen(), ...claim() };
    // A report of thousands of files fits only without the pictures of those that have no message.
    const isLarge = JSON.stringify(fields).length > 0.9 * megabytes * 2 ** 20;
    for (const result of fields.results)
      if (path !== "report" || (isLarge && result.message == null && !result.resembles)) result.exhibits = null;
    return send(path, fields);
  }

  for (const [name, id] of Object.entries(DETAILS)) {
    byId(id).value = remembered(name);
    byId(id).oninput = () => remembered(name, byId(id).value);
  }
  byId("to-claim").onclick = () => byId("claim").scrollIntoView();
  byId("usual-statement").onclick = () => remembered("statement", (byId("statement").value = STATEMENT));
  byId("report").onclick = explained(async () => save(await (await made("report")).blob(), "watermark-report.html"));
  byId("csv").onclick = explained(async () => save(await (await made("csv")).blob(), "watermark-results.csv"));
  byId("copy-notice").onclick = explained(async () => copy(await (await made("notice")).text()));
}
