// Draws a file before and after sealing, side by side at 200%. The two move together.
import { byId, make, theirs } from "./dom.js";
import { model } from "./seal-model.js";

const ZOOM = 2;
const UNSHOWN = "This browser cannot show this kind of file. Download it, and compare the two in your editor.";

function emptyPane(pane) {
  const media = pane.querySelector("img, video");
  if (media) URL.revokeObjectURL(media.src);
  pane.replaceChildren();
}

function fillPane(pane, blob, isClip) {
  const media = make(isClip ? "video" : "img", { src: URL.createObjectURL(blob), draggable: false, muted: true });

  function showMiddle() {
    const width = isClip ? media.videoWidth : media.naturalWidth;
    media.style.width = `${ZOOM * width}px`;
    if (isClip) media.currentTime = media.duration / 2;
    const left = (pane.scrollWidth - pane.clientWidth) / 2;
    const top = (pane.scrollHeight - pane.clientHeight) / 2;
    pane.scrollTo(left, top);
  }

  media.onload = showMiddle;
  media.onloadedmetadata = showMiddle;
  media.onerror = () => {
    URL.revokeObjectURL(media.src);
    media.replaceWith(make("p", {}, UNSHOWN));
  };
  pane.append(media);
}

function linkPane(pane, other) {
  pane.onscroll = () => other.scrollTo(pane.scrollLeft, pane.scrollTop);
  pane.onpointermove = ({ buttons, movementX, movementY }) => {
    if (buttons) pane.scrollBy(-movementX, -movementY);
  };
}

export function drawComparison() {
  const before = byId("before");
  const after = byId("after");
  emptyPane(before);
  emptyPane(after);
  const compared = model.entries.find((entry) => entry.id === model.comparedId);
  if (!compared) {
    byId("comparison").close();
    return;
  }
  const isClip = compared.blob.type.startsWith("video/");
  byId("compared").replaceChildren(theirs(compared.name), isClip ? ", its middle frame" : "");
  byId("comparison").showModal();
  fillPane(before, compared.file, isClip);
  fillPane(after, compared.blob, isClip);
  linkPane(before, after);
  linkPane(after, before);
}
