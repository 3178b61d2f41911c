// A sealed picture is named after its source by a prefix such as "sealed/%LoadImage.image%".
// ComfyUI fills in the source's whole name, and would save alpha.png as alpha.png_00001_.png.
import { app } from "../../scripts/app.js";
import { findSource, findWidget } from "./widgets.js";

const ENDS_WITH_SOURCE = /%[^%]+\.image%$/;
const EXTENSION = /\.\w+( \[\w+\])?$/; // with the folder that may follow it, as in "masked.png [input]"

function dropSourceExtension(node) {
  const widget = findWidget(node, "filename_prefix");
  const serializeValue = widget.serializeValue;
  widget.serializeValue = async function (...given) {
    const prefix = (await serializeValue?.apply(this, given)) ?? widget.value;
    const savesSealed = findSource(node, "images")?.comfyClass === "AnchorMarkSeal";
    return savesSealed && ENDS_WITH_SOURCE.test(widget.value) ? prefix.replace(EXTENSION, "") : prefix;
  };
}

app.registerExtension({
  name: "AnchorMark.filenames",

  beforeRegisterNodeDef(nodeType, { name }) {
    if (name !== "SaveImage") return;
    const onNodeCreated = nodeType.prototype.onNodeCreated;
    nodeType.prototype.onNodeCreated = function (...given) {
      const result = onNodeCreated?.apply(this, given); // first, since it sets the `serializeValue` that fills in the name
      dropSourceExtension(this);
      return result;
    };
  },
});
