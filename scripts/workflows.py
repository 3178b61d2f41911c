"""After editing a workflow in example_workflows/, this remakes its API twin and its thumbnail. Numbers choose templates."""

import io
import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from PIL import Image

from anchormark_core import load_key
from anchormark_core.common.text import ASK_FOR_MESSAGE
from anchormark_core.keys.store import KeyStore

from browser import Frontend, launch_frontend
from comfy_server import ROOT, Server, run_comfyui
from thumbnails import CARDS, draw_card

FOLDER = ROOT / "example_workflows"
SAMPLES = ROOT / "tests" / "fixtures" / "v1"
MESSAGE = "© AnchorMark"
SCREENSHOTS = {1: "first-run.jpg", 5: "paper-graph.jpg"}  # for the manual
LOADERS = {
    "CheckpointLoaderSimple": "checkpoints",
    "UNETLoader": "diffusion_models",
    "CLIPLoader": "text_encoders",
    "VAELoader": "vae",
}


def load_workflows() -> dict[str, dict[str, Any]]:
    return {path.stem: json.loads(path.read_text("utf-8")) for path in sorted(FOLDER.glob("*.json"))}


def list_model_files(workflow: dict[str, Any]) -> list[Path]:
    loaders = [node for node in workflow["nodes"] if node["type"] in LOADERS]
    return [Path(LOADERS[loader["type"]], loader["widgets_values"][0]) for loader in loaders]


def furnish(server: Server) -> None:
    """Provide what the workflows expect to find: a key, a picture to verify, and files under the models' names."""
    store = KeyStore(server.home)
    if not store.has("my-key"):
        store.add("my-key", load_key(SAMPLES / "test.key"))
    edited = Image.open(SAMPLES / "marked.png").rotate(-20).crop((50, 20, 470, 440))
    edited.save(server.base / "input" / "example.png")
    for workflow in load_workflows().values():
        for file in list_model_files(workflow):
            path = server.base / "models" / file
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()


def give_message(page: Frontend, message: str = MESSAGE) -> None:
    """Fill in the message, as a user would who is asked for one."""
    page.page.evaluate(
        """([asking, message]) => {
            for (const widget of app.graph.nodes.flatMap((node) => node.widgets ?? []))
                if (widget.value === asking) widget.value = message;
        }""",
        [ASK_FOR_MESSAGE, message],
    )


def fetch_shown_picture(page: Frontend, kind: str) -> Image.Image:
    address = page.page.wait_for_function("(kind) => app.graph.nodes.find((node) => node.type == kind).imgs?.[0].src", arg=kind)
    response = page.page.request.get(address.json_value())
    return Image.open(io.BytesIO(response.body()))


def remake(page: Frontend, name: str, workflow: dict[str, Any]) -> None:
    number = int(name.split()[0])
    picture = None
    page.open(workflow)
    api_twin = json.dumps(page.prompt(), indent=1, ensure_ascii=False)
    (FOLDER / "api" / f"{name}.json").write_text(api_twin + "\n", "utf-8")
    if kind := CARDS[number].node_kind:
        give_message(page)
        if number == 0:
            page.upload(SAMPLES / "unmarked.jpg")
        print(name, page.run())
        screenshot = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
        picture = fetch_shown_picture(page, kind)
        if number in SCREENSHOTS:
            screenshot.save(ROOT / "docs" / "images" / SCREENSHOTS[number], quality=80)
    draw_card(number, picture, FOLDER / f"{name}.jpg")


def main() -> None:
    chosen_numbers = sys.argv[1:]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as base, run_comfyui(Path(base)) as server:
        furnish(server)
        with launch_frontend(server.client.url) as page:
            for name, workflow in load_workflows().items():
                number = name.split()[0]
                if not chosen_numbers or number in chosen_numbers:
                    remake(page, name, workflow)


if __name__ == "__main__":
    main()
