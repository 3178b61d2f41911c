// A workflow that was saved before `mark_version` existed made version 1, and must make the same picture from its seed.
// Left alone, the frontend would give it the widget's default, which is the newest version.
import { app } from "../../scripts/app.js";

const NODES = ["AnchorMarkApply", "AnchorLatentInit"];
const NAME = "mark_version";

app.registerExtension({
  name: "AnchorMark.versions",

  init() {
    // Graphs in API format, which is all that some PNGs hold, are not loaded through `onConfigure`.
    const loadApiJson = app.loadApiJson;
    app.loadApiJson = function (graph, ...rest) {
      for (const node of Object.values(graph)) {
        if (NODES.includes(node?.class_type) && node.inputs) node.inputs[NAME] ??= 1;
      }
      return loadApiJson.call(this, graph, ...rest);
    };
  },

  beforeRegisterNodeDef(nodeType, { name }) {
    if (!NODES.includes(name)) return;
    const onConfigure = nodeType.prototype.onConfigure;
    nodeType.prototype.onConfigure = function (saved) {
      const place = this.widgets.findIndex((widget) => widget.name === NAME);
      if (saved.widgets_values?.[place] == null) this.widgets[place].value = 1;
      return onConfigure?.apply(this, arguments);
    };
  },
});
