"""After editing a workflow in example_workflows/, this remakes its API twin and its thumbnail."""

import io
import json
import tempfile
from pathlib import Path
from typing import Any

from PIL import Image

from anchormark_core import load_key
from anchormark_core.keys.store import KeyStore

from browser import frontend
from comfy_server import ROOT, Server, running

FOLDER, SAMPLES = ROOT / "example_workflows", ROOT / "tests" / "fixtures" / "v1"
LOADERS = {
    "CheckpointLoaderSimple": "checkpoints",
    "UNETLoader": "diffusion_models",
    "CLIPLoader": "text_encoders",
    "VAELoader": "vae",
}


def workflows() -> dict[str, dict[str, Any]]:
    return {path.stem: json.loads(path.read_text("utf-8")) for path in sorted(FOLDER.glob("*.json"))}


def model_files(workflow: dict[str, Any]) -> list[Path]:
    return [Path(LOADERS[node["type"]], node["widgets_values"][0]) for node in workflow["nodes"] if node["type"] in LOADERS]


def furnish(server: Server) -> None:
    """What the workflows expect to find: a key, a picture to verify, and files under the models' names."""
    if not (store := KeyStore(server.home)).has("my-key"):
        store.add("my-key", load_key(SAMPLES / "test.key"))
    Image.open(SAMPLES / "marked.png").rotate(-20).crop((50, 20, 470, 440)).save(server.base / "input" / "example.png")
    for path in (server.base / "models" / file for workflow in workflows().values() for file in model_files(workflow)):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()


def main() -> None:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as base, running(Path(base)) as server:
        furnish(server)
        with frontend(server.client.url) as page:
            for name, workflow in workflows().items():
                page.open(workflow)
                twin = json.dumps(page.prompt(), indent=1, ensure_ascii=False)
                (FOLDER / "api" / f"{name}.json").write_text(twin + "\n", "utf-8")
                print(name, "" if model_files(workflow) else page.run())
                Image.open(io.BytesIO(page.screenshot())).convert("RGB").save(FOLDER / f"{name}.jpg", quality=80)


if __name__ == "__main__":
    main()
