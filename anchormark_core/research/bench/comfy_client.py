"""A small client for a running ComfyUI's HTTP API."""

import json
import time
import uuid
from typing import Any
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

from torch import Tensor

from ...common.errors import InputError
from ...media.pictures import encode, load_picture
from .comfy_graphs import Graph, Link

# Seconds between questions about a run. They grow, since each answer takes Python's lock from ComfyUI's work.
SHORTEST_PAUSE = 0.03
LONGEST_PAUSE = 0.3
PAUSE_GROWTH = 1.2


class GraphError(InputError):
    """ComfyUI refused a graph, or a node in it failed."""

    def __init__(self, text: str, history: dict[str, Any] | None = None) -> None:
        super().__init__(text)
        self.history = history


class Client:
    def __init__(self, url: str) -> None:
        if not url.startswith(("http://", "https://")):
            url = f"http://{url}"
        self.url = url.rstrip("/")
        # A proxy from the environment could not reach this machine's own server.
        is_local = any(host in self.url for host in ("//127.", "//localhost", "//[::1]"))
        self.opener = build_opener(ProxyHandler({})) if is_local else build_opener()

    def request(self, path: str, data: bytes | None = None, kind: str = "application/json") -> bytes:
        try:
            with self.opener.open(Request(self.url + path, data, {"Content-Type": kind}), timeout=120) as response:
                return response.read()
        except HTTPError as error:
            answer = error.read().decode(errors="replace")[:2000]
            raise GraphError(f"ComfyUI answered {error.code} to {path}: {answer}") from None
        except OSError as error:
            raise InputError(f"No ComfyUI answers at {self.url}: {error}.") from None

    def get(self, path: str) -> Any:
        return json.loads(self.request(path))

    def queue(self, graph: Graph) -> str:
        body = json.dumps({"prompt": graph.nodes}).encode()
        answer = json.loads(self.request("/prompt", body))
        if answer["node_errors"]:
            raise GraphError(f"ComfyUI refused part of the graph: {answer['node_errors']}")
        return answer["prompt_id"]

    def wait(self, prompt_id: str) -> dict[str, Any]:
        pause = SHORTEST_PAUSE
        while not (history := self.get(f"/history/{prompt_id}")):
            time.sleep(pause)
            pause = min(PAUSE_GROWTH * pause, LONGEST_PAUSE)
        return history[prompt_id]

    def run(self, graph: Graph) -> dict[str, Any]:
        """Run a graph, and return what each node showed, by its id."""
        history = self.wait(self.queue(graph))
        for kind, details in history["status"]["messages"]:
            if kind in ("execution_error", "execution_interrupted"):
                raise GraphError(f"{details['node_type']}: {details.get('exception_message', 'cancelled')}", history)
        return history["outputs"]

    def download(self, file: dict[str, str]) -> bytes:
        return self.request("/view?" + urlencode(file))

    def fetch_pictures(self, output: dict[str, Any]) -> list[Tensor]:
        return [load_picture(file["filename"], self.download(file)) for file in output["images"]]

    def upload(self, data: bytes, suffix: str, folder: str = "temp") -> str:
        """Upload a file, and return the name by which a loader finds it. ComfyUI empties its temp folder when it stops."""
        name = uuid.uuid4().hex
        head = f'--{name}\r\nContent-Disposition: form-data; name="type"\r\n\r\n{folder}\r\n'
        head += f'--{name}\r\nContent-Disposition: form-data; name="image"; filename="{name}{suffix}"\r\n\r\n'
        tail = f"\r\n--{name}--\r\n"
        body = head.encode() + data + tail.encode()
        self.request("/upload/image", body, f"multipart/form-data; boundary={name}")
        return f"{name}{suffix} [{folder}]"

    def load(self, graph: Graph, pixels: Tensor) -> Link:
        name = self.upload(encode(pixels, "PNG", compress_level=1), ".png")
        return graph.add("LoadImage", image=name)[0]
