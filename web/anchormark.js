// Shows a node's result on the node itself. It goes into a text box, so a message is never taken for markup.
import { app } from "../../scripts/app.js";
import { ComfyWidgets } from "../../scripts/widgets.js";

const PLACEHOLDERS = {
  AnchorMarkKey: "First time? Turn on create_if_missing and run. Then back the key up.",
  AnchorMarkSeal: "What Seal found and did appears here.",
  AnchorMarkVerify: "The verdict appears here.",
  AnchorMarkCalibrate: "The report appears here.",
  AnchorMarkSweep: "The verdicts appear here.",
  AnchorRegister: "The correction appears here.",
  PayloadDecode: "The verdict appears here.",
};
const NAME = "result";

function show(node, output) {
  const widget = node?.widgets?.find((each) => each.name === NAME);
  if (widget && output?.text) widget.value = output.text.join("\n\n");
}

app.registerExtension({
  name: "AnchorMark.results",

  setup() {
    // Otherwise a run that fails or is cancelled would leave the last picture's verdict standing.
    app.api.addEventListener("execution_start", () => {
      for (const node of app.graph.nodes) if (PLACEHOLDERS[node.comfyClass]) show(node, { text: [] });
    });
    app.api.addEventListener("anchormark.warning", ({ detail }) =>
      app.extensionManager.toast.add({ severity: "warn", summary: "AnchorMark", detail: detail.text, life: 20000 }),
    );
  },

  nodeCreated(node) {
    if (!node.constructor.category?.startsWith("AnchorMark")) return;
    // The classic canvas folds an expert setting away only if the widget itself says so.
    for (const widget of node.widgets ?? []) if (widget.options?.advanced) widget.advanced = true;
    node.setSize(node.computeSize());

    const placeholder = PLACEHOLDERS[node.comfyClass];
    if (!placeholder) return;
    const { widget } = ComfyWidgets.STRING(node, NAME, ["STRING", { multiline: true, placeholder }], app);
    // A result belongs to one run: it is neither saved in the workflow nor sent with the next prompt.
    widget.serialize = false;
    widget.options.serialize = false;
    widget.options.read_only = true;
    widget.options.getMinHeight = () => 116;
    widget.element.readOnly = true;
    widget.element.placeholder = placeholder;
    widget.element.style.fontSize = "13px";
    node.setSize([Math.max(node.size[0], 340), node.computeSize()[1]]);

    const onExecuted = node.onExecuted;
    node.onExecuted = function (output) {
      onExecuted?.apply(this, arguments);
      show(this, output);
    };
  },
});
