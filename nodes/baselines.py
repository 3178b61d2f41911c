"""The paper's baselines, to put in a graph beside our mark."""

from dataclasses import asdict, dataclass
from typing import Any

import comfy.sample
import torch
from comfy.model_patcher import ModelPatcher
from comfy_api.latest import io
from torch import Tensor

from ..anchormark_core.common.cell_grid import to_cells, unstack_cells
from ..anchormark_core.common.settings import DEFAULT, Settings
from ..anchormark_core.keys.key import Key
from ..anchormark_core.research.baselines import Baseline
from ..anchormark_core.research.baselines.post_hoc import METHODS, PostHoc
from ..anchormark_core.research.baselines.rings import SYSTEMS, RingBaseline, rings_for
from ..anchormark_core.verification.detection import FOUND, UNMARKED
from ..anchormark_core.verification.result import describe_p
from .adapters import sockets
from .adapters.host import Bar, iterate_pictures, make_list_output, to_image
from .adapters.inversion import make_inversion_reader
from .init_and_embed import shape_for_model


def baseline_output() -> io.Output:
    return sockets.BaselineSocket.Output("baseline", tooltip="Its detector, for Baseline Detect or Sweep.")


@dataclass(frozen=True)
class RingNoise:
    """The value on a NOISE socket."""

    seed: int
    baseline: RingBaseline

    def generate_noise(self, latent: dict[str, Any]) -> Tensor:
        noise = comfy.sample.prepare_noise(latent["samples"], self.seed, latent.get("batch_index"))
        marked_cells = self.baseline.rings.embed(to_cells(noise))
        return unstack_cells(marked_cells, noise)


class AnchorMarkRingBaseline(io.ComfyNode):
    @classmethod
    def define_schema(cls) -> io.Schema:
        return io.Schema(
            node_id="AnchorMarkRingBaseline",
            display_name="Baseline in the Noise",
            category=sockets.PAPER,
            description="Makes initial noise with Tree-Ring's or RingID's mark, to compare with.",
            search_aliases=["tree-ring", "ringid"],
            inputs=[
                io.Model.Input("model", tooltip="Gives the latent's shape, and inverts the copies."),
                io.Vae.Input("vae", tooltip="That model's VAE."),
                io.Latent.Input("latent", tooltip="The empty latent that the sampler gets."),
                sockets.key_input(),
                io.Combo.Input("system", list(SYSTEMS), tooltip="Both are reimplementations."),
                io.Int.Input(
                    "channel", default=3, min=0, max=4096, tooltip="Of the rings. Both papers use 3, and the demo model needs 1."
                ),
                sockets.seed_input("noise_seed", "The seed of the noise."),
                sockets.clip_input(),
                sockets.SettingsSocket.Input("settings", optional=True, tooltip="Optional. Only its inversion_steps are used."),
            ],
            outputs=[
                io.Noise.Output("noise", tooltip="For SamplerCustomAdvanced, with a deterministic sampler."),
                baseline_output(),
            ],
        )

    @classmethod
    def execute(
        cls,
        model: ModelPatcher,
        vae: Any,
        latent: dict[str, Any],
        key: Key,
        system: str,
        channel: int,
        noise_seed: int,
        clip: Any = None,
        settings: Settings = DEFAULT,
    ) -> io.NodeOutput:
        rings = rings_for(system, key, to_cells(shape_for_model(model, latent)), channel)
        reader = make_inversion_reader(model, vae, settings.inversion_steps, clip)
        baseline = RingBaseline(system, rings, reader)
        return io.NodeOutput(RingNoise(noise_seed, baseline), baseline)


class AnchorMarkPixelBaseline(io.ComfyNode):
    @classmethod
    def define_schema(cls) -> io.Schema:
        return io.Schema(
            node_id="AnchorMarkPixelBaseline",
            display_name="Baseline in the Pixels",
            category=sockets.PAPER,
            description="Adds DwtDctSvd's or RivaGAN's mark to finished pictures, to compare with.",
            search_aliases=["dwtdctsvd", "rivagan"],
            inputs=[
                io.Image.Input("image", tooltip="Unmarked pictures, from 256x256 up."),
                sockets.key_input(),
                io.Combo.Input("system", list(METHODS), tooltip="Both need the invisible-watermark package."),
            ],
            outputs=[io.Image.Output("image", tooltip="The marked pictures."), baseline_output()],
        )

    @classmethod
    def execute(cls, image: Tensor, key: Key, system: str) -> io.NodeOutput:
        baseline = PostHoc(system, key)
        marked = [to_image(baseline.mark(pixels)) for pixels in iterate_pictures(image)]
        return io.NodeOutput(torch.cat(marked), baseline)


class AnchorMarkBaselineDetect(io.ComfyNode):
    @classmethod
    def define_schema(cls) -> io.Schema:
        return io.Schema(
            node_id="AnchorMarkBaselineDetect",
            display_name="Baseline Detect",
            category=sockets.PAPER,
            description="Looks for a baseline's mark with that system's own test.",
            search_aliases=["tree-ring detect", "compare"],
            inputs=[
                io.Image.Input("image", tooltip="The attacked pictures."),
                sockets.BaselineSocket.Input("baseline", tooltip="From the node that marked them."),
                sockets.rate_input(),
            ],
            outputs=[
                io.Boolean.Output(
                    "detected", tooltip="Whether the p-value is within the false-positive rate.", is_output_list=True
                ),
                io.Float.Output("p_value", tooltip="Exact for bits, and approximate for rings.", is_output_list=True),
                io.Float.Output(
                    "bit_accuracy", tooltip="The share of bits that are right, or -1 for rings.", is_output_list=True
                ),
            ],
            is_output_node=True,
        )

    @classmethod
    def execute(cls, image: Tensor, baseline: Baseline, false_positive_rate: str) -> io.NodeOutput:
        bar = Bar(len(image))
        rows = []
        texts = []
        results = []
        for result in map(baseline.check, iterate_pictures(image)):
            detected = result.p_value <= float(false_positive_rate)
            if result.bit_accuracy is None:
                accuracy = -1.0
                measure = f"Distance from the rings: {result.distance:.1f}"
            else:
                accuracy = result.bit_accuracy
                measure = f"Bit accuracy: {accuracy:.3f}"
            outcome = FOUND if detected else UNMARKED
            rows.append((detected, result.p_value, accuracy))
            texts.append(f"{baseline.name}: {outcome}, by its own test.\n{describe_p(result.p_value)}\n{measure}")
            results.append({"detected": detected, **asdict(result)})
            bar.tick()
        return make_list_output(rows, texts, results)
