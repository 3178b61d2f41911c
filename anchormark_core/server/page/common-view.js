// Draws the parts that several pages have, from the page's model.
import { byId, make, theirs } from "./dom.js";
import { formatCount } from "./words.js";

const NAMED_SKIPPED = 200;

export function drawAlert(id, text) {
  byId(id).hidden = !text;
  byId(id).textContent = text ?? "";
}

export const drawProblem = (model) => drawAlert("problem", model.problem);
export const drawLedgerNotice = (model) => drawAlert("ledger-notice", model.ledgerNotice);
export const drawReading = (model) => drawAlert("reading", model.reading ? "Listing the files…" : null);
export const drawDragging = (model) => document.body.classList.toggle("dragging", model.dragging);

export function makeBackupNews(news) {
  if (!news) return [];
  if (news.kind === "importing") return ["Importing…"];
  if (news.kind === "imported") return [theirs(news.description)];
  if (news.kind === "saved") return ["Keep the backup away from this computer too."];
  const description = make(news.damaged ? "strong" : "span", {}, theirs(news.description));
  if (!news.newest) return [description, " "];
  return [description, " ", `Was ${news.name} saved? `, make("button", {}, "Yes, I have the file")];
}

export function drawReminder(model) {
  const { text, backup } = model.reminder;
  const [words, button] = byId("reminder").children;
  byId("reminder").hidden = !text;
  button.disabled = backup.exporting;
  if (backup.news) words.replaceChildren(...makeBackupNews(backup.news));
  else words.textContent = text;
}

export function drawSkipped(model) {
  const { names, open } = model.skipped;
  const [summary, list] = byId("skipped").children;
  byId("skipped").hidden = !names.length;
  byId("skipped").open = open;
  summary.textContent = `Skipped: ${formatCount(names.length, "file")} of other kinds, or of a system's thumbnails and trash`;
  list.replaceChildren(...names.slice(0, NAMED_SKIPPED).map((name) => make("li", {}, theirs(name))));
  if (names.length > NAMED_SKIPPED) list.append(make("li", {}, "…"));
}

export function drawProgress(done, total, isBusy) {
  byId("progress").max = total || 1;
  byId("progress").value = done;
  byId("progress").hidden = !isBusy;
  byId("cancel").hidden = !isBusy;
  byId("clear").hidden = isBusy;
}

export const getRowId = (entry) => `entry-${entry.id}`;

// Return a small view of a file, which goes if the browser cannot show it.
export function makePreview(file) {
  const isClip = file.type.startsWith("video/");
  const src = URL.createObjectURL(file);
  const media = make(isClip ? "video" : "img", { alt: "", loading: "lazy", preload: "metadata", muted: true, src });
  const figure = make("figure", { className: "preview" }, media);
  media.onload = () => URL.revokeObjectURL(src);
  media.onerror = () => {
    URL.revokeObjectURL(src);
    figure.hidden = true;
  };
  return figure;
}

export function makeDetails(entry, summary, children) {
  return make("details", { className: "small", open: entry.detailsOpen }, make("summary", {}, summary), ...children);
}
