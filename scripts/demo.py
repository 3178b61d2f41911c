"""Run the paper's graph and the artist's graph on the demo model, in a real ComfyUI."""

import sys
import tempfile
from pathlib import Path

from torch import Tensor

from anchormark_core import PAPER
from anchormark_core.media.pictures import to_pillow
from anchormark_core.research.bench.comfy_client import Client
from anchormark_core.research.bench.comfy_graphs import Pipeline, Sampling
from anchormark_core.research.plots.canvas import new_figure

from comfy_server import ROOT, run_comfyui

ANGLE = 37.0
MESSAGE = "© AnchorMark"
SCHEME = "gaussian_shading"
STAGES = ROOT / "demo-output" / "stages.png"


def run_paper_graph(client: Client) -> tuple[bool, dict[str, Tensor]]:
    graph = Pipeline(Sampling("sunset sea mountains"), "demo", PAPER)
    graph.explain = True  # or the nodes draw no figures
    noise = graph.add_marked_noise(1, SCHEME, MESSAGE)[0]
    made = graph.add_vae_decode(graph.sample_noise(noise))
    turned = graph.rotate_image(made, ANGLE)
    register = graph.register(turned, SCHEME, graph.invert_image(turned))
    decode = graph.decode_payload(register[0], SCHEME, MESSAGE)
    stages = {
        "paper: generated": made,
        f"rotated {ANGLE:g}°": turned,
        "the anchor's match": register[3],
        "turned back": register[2],
    }
    previews = {title: graph.preview(link) for title, link in stages.items()}
    outputs = client.run(graph)
    correction = outputs[register.id]["results"][0]["correction"]
    print("\nThe paper's graph: generate, rotate, invert, register, decode (demo model)")
    found_angle = f"{correction['angle']:.1f}°" if correction else "none"
    print(f"True angle: {ANGLE:.1f}°. Found angle: {found_angle}.")
    print(outputs[decode.id]["text"][0])
    detected = outputs[decode.id]["results"][0]["detected"]
    pictures = {title: client.fetch_pictures(outputs[node.id])[0] for title, node in previews.items()}
    return detected, pictures


def run_artist_graph(client: Client) -> tuple[str | None, dict[str, Tensor]]:
    graph = Pipeline(Sampling("day meadow mountains", sampler="euler_ancestral"), "demo")
    made = graph.add_vae_decode(graph.sample(graph.add_marked_model(MESSAGE), 2))
    attack = graph.add("AnchorMarkAttack", image=made, seed=4, edit="repost")
    verify = graph.verify(attack[0])
    stages = {
        "unmarked, same seed": graph.add_vae_decode(graph.sample(graph.model, 2)),
        "two nodes: marked": made,
        "reposted": attack[0],
        "corrected": verify[5],
    }
    previews = {title: graph.preview(link) for title, link in stages.items()}
    description = graph.add("PreviewAny", source=attack[1])
    outputs = client.run(graph)
    print("\nThe artist's graph: Apply, the stock KSampler, then Verify with no model (demo model)")
    edits = outputs[description.id]["text"][0]
    verdict = outputs[verify.id]["text"][0]
    print(f"Edits: {edits}.\n{verdict}")
    message = outputs[verify.id]["results"][0]["message"]
    pictures = {title: client.fetch_pictures(outputs[node.id])[0] for title, node in previews.items()}
    return message, pictures


def save_stages(stages: dict[str, Tensor]) -> None:
    figure = new_figure(13, 6.4)
    figure.suptitle("AnchorMark on the demo model")
    panels = figure.subplots(2, 4, width_ratios=(1, 1, 1.5, 1))
    for axes, (title, pixels) in zip(panels.flat, stages.items(), strict=True):
        axes.imshow(to_pillow(pixels))
        axes.set_title(title)
        axes.set_axis_off()
    STAGES.parent.mkdir(exist_ok=True)
    figure.savefig(STAGES)


def main() -> None:
    sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    print("Starting ComfyUI ...", flush=True)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as base, run_comfyui(Path(base)) as server:
        detected, paper_stages = run_paper_graph(server.client)
        message, artist_stages = run_artist_graph(server.client)
    save_stages(paper_stages | artist_stages)
    print(f"\nThe stages are in {STAGES}")
    if not detected:
        sys.exit("The paper's graph did not find its mark.")
    if message != MESSAGE:
        sys.exit("The message was not read from the mangled copy.")
    print(f'Message read from the mangled copy: "{message}"')


if __name__ == "__main__":
    main()
