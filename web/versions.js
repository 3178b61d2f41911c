// A workflow that was saved before an input existed must do what it did then, such as make mark version 1 from its seed.
// Left alone, the frontend would give it what a new node has.
import { app } from "../../scripts/app.js";
import { NO_PUBLISHING } from "./publishing.js";
import { PROTECT } from "./widgets.js";

const EARLIER_VALUES = new Map([
  ["AnchorMarkApply", { mark_version: 1 }],
  ["AnchorLatentInit", { mark_version: 1 }],
  [PROTECT, NO_PUBLISHING],
]);

const listEarlierValues = (kind) => Object.entries(EARLIER_VALUES.get(kind) ?? {});

app.registerExtension({
  name: "AnchorMark.versions",

  init() {
    // Graphs in API format, which is all that some PNGs hold, are not loaded through `onConfigure`.
    const loadApiJson = app.loadApiJson;
    app.loadApiJson = function (graph, ...rest) {
      for (const node of Object.values(graph).filter((candidate) => candidate?.inputs)) {
        for (const [name, value] of listEarlierValues(node.class_type)) node.inputs[name] ??= value;
      }
      return loadApiJson.call(this, graph, ...rest);
    };
  },

  beforeRegisterNodeDef(nodeType, { name: kind }) {
    if (!EARLIER_VALUES.has(kind)) return;
    const onConfigure = nodeType.prototype.onConfigure;
    nodeType.prototype.onConfigure = function (saved) {
      for (const [name, value] of listEarlierValues(kind)) {
        const place = this.widgets.findIndex((widget) => widget.name === name);
        if (saved.widgets_values?.[place] == null) this.widgets[place].value = value;
      }
      return onConfigure?.apply(this, arguments);
    };
  },
});
