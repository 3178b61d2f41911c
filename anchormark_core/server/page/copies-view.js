// Draws the part of the sealing page that makes a copy for each buyer.
import { byId, make, setValue, theirs } from "./dom.js";
import { model } from "./seal-model.js";
import { formatCount } from "./words.js";

const NO_LEDGER = "Only a ledger can trace the copies. Start the server with --ledger.";

export function drawList() {
  const { columns, column, listNews } = model.selling;
  const options = columns.map((heading, index) => new Option(heading || `column ${index + 1}`, index + 1));
  byId("column").replaceChildren(new Option("Choose one", ""), ...options);
  setValue(byId("column"), column);
  byId("column-choice").hidden = !columns.length;
  const news = model.about.records ? listNews : { text: NO_LEDGER, isFailure: true };
  byId("buyers-news").replaceChildren(theirs(news?.text ?? ""));
  byId("buyers-news").className = news?.isFailure ? "error" : "";
  drawCopies();
}

function describeCopies() {
  const { buyers, copies, leftOut, isCopying } = model.selling;
  const wanted = buyers.length * model.entries.length;
  if (!isCopying && !copies.length && !leftOut) return wanted ? `Copies to make: ${wanted.toLocaleString("en")}.` : "";
  const had = leftOut ? ` You have ${leftOut.toLocaleString("en")} already.` : "";
  return `Made for ${formatCount(buyers.length, "buyer")}: ${copies.length.toLocaleString("en")} of ${wanted.toLocaleString("en")}.${had}`;
}

export function drawCopies() {
  const { buyers, copies, isCopying, isZipping } = model.selling;
  const isBusy = isCopying || isZipping;
  byId("copies-total").textContent = describeCopies();
  byId("make-copies").disabled = isBusy || model.sealing || !buyers.length || !model.entries.length;
  byId("stop-copies").hidden = !isCopying;
  Object.assign(byId("download-copies"), { hidden: isCopying || !copies.length, disabled: isZipping });
  for (const id of ["choose-buyers", "column", "only-new"]) byId(id).disabled = isBusy || !model.about.records;
}

export function drawCopyNotes() {
  const makeNote = ({ name, text, isFailure }) =>
    make("li", {}, make("p", { className: isFailure ? "error" : "" }, make("b", {}, theirs(name)), ": ", theirs(text)));
  byId("copy-notes").replaceChildren(...model.selling.notes.map(makeNote));
}
