"""ComfyUI's real frontend, driven in Chromium."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from playwright.sync_api import Browser, Page, sync_playwright

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]
QUIET_SETTINGS = '{"Comfy.TutorialCompleted": true, "Comfy.Minimap.Visible": false, "Comfy.Graph.CanvasInfo": false}'
FIT_TO_GROUPS = """() => {
    const boxes = app.graph.groups.map((group) => group.boundingRect ?? group._bounding);
    const [left, top] = [0, 1].map((axis) => Math.min(...boxes.map((box) => box[axis])));
    const [right, bottom] = [0, 1].map((axis) => Math.max(...boxes.map((box) => box[axis] + box[axis + 2])));
    const scale = Math.min((innerWidth - 110) / (right - left), (innerHeight - 220) / (bottom - top), 1.2);
    app.canvas.ds.scale = scale;
    app.canvas.ds.offset = [80 / scale - left, 130 / scale - top];
    app.canvas.setDirty(true, true);
    return { x: 70, y: 112, width: (right - left) * scale + 20, height: (bottom - top) * scale + 44 };
}"""
LOCATE_WIDGET = """([kind, name]) => {
    const node = app.graph.nodes.find((node) => node.type == kind);
    const widget = node.widgets.find((widget) => widget.name == name);
    return app.canvasPosToClientPos([node.pos[0] + node.size[0] / 2, node.pos[1] + widget.y + 10]);
}"""


def find_chromium() -> str | None:
    names = (os.environ.get("CHROMIUM"), "chromium", "chromium-browser", "google-chrome")
    for name in filter(None, names):
        if path := shutil.which(name):
            return path
    return None


class Frontend:
    def __init__(self, page: Page) -> None:
        self.page = page

    def open(self, workflow: dict[str, Any]) -> None:
        self.page.evaluate("(workflow) => app.loadGraphData(workflow)", workflow)

    def prompt(self) -> dict[str, Any]:
        """Return the open workflow in API format, as the Run button would send it."""
        return self.page.evaluate("async () => JSON.parse(JSON.stringify((await app.graphToPrompt()).output))")

    def run(self) -> str:
        """Queue the open workflow, and return the event that ends it."""
        return self.page.evaluate(
            """() => new Promise(async (resolve) => {
                for (const name of ["execution_success", "execution_error"]) app.api.addEventListener(name, () => resolve(name));
                await app.queuePrompt(0);
                if (Object.keys(app.lastNodeErrors ?? {}).length) resolve(JSON.stringify(app.lastNodeErrors));
            })"""
        )

    def read_visible_texts(self) -> list[str]:
        """Return what the text boxes on the canvas hold."""
        self.page.evaluate(FIT_TO_GROUPS)
        self.page.wait_for_timeout(1000)
        return [box.input_value() for box in self.page.locator("textarea:visible").all()]

    def wait_for_text(self, pattern: str) -> None:
        """Wait until a text box on the canvas matches the pattern."""
        self.page.wait_for_function(
            "(pattern) => [...document.querySelectorAll('textarea')].some((box) => box.value.match(pattern))", arg=pattern
        )

    def click(self, kind: str, widget: str) -> None:
        """Click with the mouse on a widget of the first node of this kind."""
        self.read_visible_texts()
        x, y = self.page.evaluate(LOCATE_WIDGET, [kind, widget])
        self.page.mouse.click(x, y, delay=60)

    def type(self, kind: str, widget: str, text: str) -> None:
        self.click(kind, widget)
        self.page.locator(".graphdialog input").fill(text)
        self.page.keyboard.press("Enter")

    def upload(self, path: Path) -> None:
        with self.page.expect_file_chooser() as chooser:
            self.click("LoadImage", "upload")
        with self.page.expect_response("**/upload/image"):
            chooser.value.set_files(path)

    def screenshot(self) -> bytes:
        """Take a picture of the workflow's groups, once the notice that a job is done has faded."""
        area = self.page.evaluate(FIT_TO_GROUPS)
        self.page.wait_for_timeout(6000)
        return self.page.screenshot(clip=area, style=".p-toast, .anchormark-notices { display: none }")


@contextmanager
def launch_chromium(url: str, width: int, height: int) -> Iterator[Page]:
    """Yield a page in a new Chromium. Requests to anywhere but the server are dropped."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=FLAGS)
        yield open_page_in(browser, url, width, height)


def open_page_in(browser: Browser, url: str, width: int, height: int) -> Page:
    context = browser.new_context(viewport={"width": width, "height": height})
    context.set_default_timeout(180_000)
    context.route(lambda address: not address.startswith(url), lambda route: route.abort())
    return context.new_page()


def open_frontend(page: Page, url: str) -> Frontend:
    page.request.post(f"{url}/settings", data=QUIET_SETTINGS)
    page.goto(url)
    page.wait_for_function("() => Boolean(window.app?.graph && window.LiteGraph?.registered_node_types.AnchorMarkApply)")
    page.wait_for_timeout(3000)
    return Frontend(page)


@contextmanager
def launch_frontend(url: str, width: int = 1920, height: int = 1080) -> Iterator[Frontend]:
    with launch_chromium(url, width, height) as page:
        yield open_frontend(page, url)
