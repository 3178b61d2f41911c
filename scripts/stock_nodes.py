"""Remake the table of ComfyUI's own nodes and ours, by which `anchormark protect` reads a graph with no ComfyUI at hand."""

import json
import tempfile
from pathlib import Path

from anchormark_core.graphs.node_types import STOCK_FILE, NodeType

from comfy_server import run_comfyui


def main() -> None:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as base, run_comfyui(Path(base), partner_nodes=True) as server:
        table = server.client.get("/object_info")
    lines = [f"{json.dumps(kind)}: {json.dumps(NodeType.from_info(table[kind]).to_info())}" for kind in sorted(table)]
    STOCK_FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8", newline="\n")


if __name__ == "__main__":
    main()
