// A file before and after sealing, side by side at 200%. The two move together.
import { byId, make, theirs } from "./parts.js";

const ZOOM = 2;
const UNSHOWN = "This browser cannot show this kind of file. Download it, and compare the two in your editor.";

function fill(pane, blob, isClip) {
  const media = make(isClip ? "video" : "img", { src: URL.createObjectURL(blob), draggable: false, muted: true });
  media.onerror = () => pane.replaceChildren(make("p", {}, UNSHOWN));
  media.onload = media.onloadedmetadata = () => {
    media.style.width = `${ZOOM * (media.naturalWidth ?? media.videoWidth)}px`;
    if (isClip) media.currentTime = media.duration / 2;
    pane.scrollTo((pane.scrollWidth - pane.clientWidth) / 2, (pane.scrollHeight - pane.clientHeight) / 2);
  };
  pane.replaceChildren(media);
  return media.src;
}

export function compare(name, before, after) {
  const panes = [byId("before"), byId("after")];
  const isClip = after.type.startsWith("video/");
  byId("compared").replaceChildren(theirs(name), isClip ? ", its middle frame" : "");
  byId("comparison").showModal();
  const addresses = [before, after].map((blob, index) => fill(panes[index], blob, isClip));
  panes.forEach((pane, index) => {
    pane.onscroll = () => panes[1 - index].scrollTo(pane.scrollLeft, pane.scrollTop);
    pane.onpointermove = ({ buttons, movementX, movementY }) => buttons && pane.scrollBy(-movementX, -movementY);
  });
  byId("close").onclick = () => byId("comparison").close();
  byId("comparison").onclose = () => {
    for (const pane of panes) pane.replaceChildren();
    addresses.forEach(URL.revokeObjectURL);
  };
}
