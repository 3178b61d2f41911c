"""A real ComfyUI on loopback with this pack installed, and with folders of its own, apart from any user's."""

import argparse
import os
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from anchormark_core import InputError
from anchormark_core.research.bench.comfy_client import Client

ROOT = Path(__file__).resolve().parents[1]
PACK = ("__init__.py", "pyproject.toml", "anchormark_core", "nodes", "web", "example_workflows")
FOLDER_NAME = "ComfyUI-AnchorMark.v1"  # with a hyphen and a dot, as a user's may have
START_SECONDS = 600


@dataclass(frozen=True)
class Server:
    client: Client
    base: Path
    process: "subprocess.Popen[bytes]"

    @property
    def home(self) -> Path:
        return self.base / "user" / "__anchormark"

    @property
    def shipped_readers(self) -> Path:
        """The folder in the server's own copy of the pack."""
        return self.base / "custom_nodes" / FOLDER_NAME / "anchormark_core" / "readers" / "fitted"

    @property
    def log(self) -> str:
        return (self.base / "comfyui.log").read_text("utf-8", "replace")


def comfyui_folder() -> Path:
    return Path(os.environ.get("COMFYUI_DIR") or ROOT / ".cache" / "ComfyUI")


def find_free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        _, port = probe.getsockname()
        return port


def install(base: Path, others: Sequence[Path]) -> None:
    target = base / "custom_nodes" / FOLDER_NAME
    shutil.rmtree(target, ignore_errors=True)
    target.mkdir(parents=True)
    for name in PACK:
        source = ROOT / name
        if source.is_dir():
            shutil.copytree(source, target / source.name)
        elif source.exists():
            shutil.copy(source, target)
    for other in others:
        shutil.copy(other, target.parent)


def has_accelerator() -> bool:
    import torch

    return torch.cuda.is_available() or torch.backends.mps.is_available()


@contextmanager
def run_comfyui(
    base: Path, port: int | None = None, other_nodes: Sequence[Path] = (), partner_nodes: bool = False
) -> Iterator[Server]:
    install(base, other_nodes)
    (base / "user").mkdir(exist_ok=True)
    port = port or find_free_port()
    command = [sys.executable, "main.py", "--listen", "127.0.0.1", "--port", str(port)]
    command += ["--base-directory", str(base), "--database-url", "sqlite:///:memory:"]
    if not partner_nodes:
        command.append("--disable-api-nodes")
    if not has_accelerator():
        command.append("--cpu")
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment |= {"PYTHONUNBUFFERED": "1", "PYTHONUTF8": "1", "ANCHORMARK_HOME": str(base / "personal")}
    with (base / "comfyui.log").open("wb") as log:
        process = subprocess.Popen(command, cwd=comfyui_folder(), env=environment, stdout=log, stderr=subprocess.STDOUT)
    server = Server(Client(f"127.0.0.1:{port}"), base, process)
    deadline = time.monotonic() + START_SECONDS
    try:
        while "To see the GUI" not in server.log:
            if process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"ComfyUI did not start:\n{server.log[-4000:]}")
            time.sleep(0.2)
        if not server.client.get("/object_info/AnchorMarkApply"):
            raise InputError(f"ComfyUI did not load the pack:\n{server.log[-4000:]}")
        yield server
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(20)
        process.kill()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=8188)
    parser.add_argument("--folder", type=Path, default=ROOT / "demo-output" / "comfyui", help="for its keys and pictures")
    arguments = parser.parse_args()
    with run_comfyui(arguments.folder.resolve(), arguments.port) as server, suppress(KeyboardInterrupt):
        print(f"ComfyUI is at {server.client.url}, with its files in {server.base}. Ctrl+C stops it.", flush=True)
        server.process.wait()


if __name__ == "__main__":
    main()
