// The handling of events that the pages share.
import { drawProblem, getRowId } from "./common-view.js";
import { byId } from "./dom.js";

// Wrap a handler whose failure belongs at the top of the page.
export function explainFailure(model, handle) {
  return async (event) => {
    model.problem = null;
    drawProblem(model);
    try {
      await handle(event);
    } catch (error) {
      model.problem = error.message;
      drawProblem(model);
      byId("problem").scrollIntoView();
    }
  };
}

// Call `handle` with the entry and the element, for events on the elements that match `selector` in any row.
export function listenToRows(model, type, selector, handle) {
  function dispatch({ target }) {
    if (!target.matches(selector)) return;
    const row = target.closest("li");
    const entry = model.entries.find((candidate) => getRowId(candidate) === row?.id);
    if (entry) handle(entry, target);
  }

  byId("results").addEventListener(type, dispatch, { capture: true }); // "toggle" does not bubble
}

export function trackOpenDetails(model) {
  listenToRows(model, "toggle", "details", (entry, details) => {
    entry.detailsOpen = details.open;
  });
  byId("skipped").ontoggle = ({ target }) => {
    model.skipped.open = target.open;
  };
}
