"""Building graphs in ComfyUI's API format."""

from dataclasses import asdict, dataclass
from typing import Any

from ...common.settings import Settings
from ...graphs.api_graph import Link
from ...marking.marker import NEWEST


@dataclass(frozen=True)
class Node:
    id: str

    def __getitem__(self, output: int) -> Link:
        return [self.id, output]


class Graph:
    def __init__(self) -> None:
        self.nodes: dict[str, dict[str, Any]] = {}

    def add(self, kind: str, /, **inputs: Any) -> Node:
        """Add a node. Inputs that are None are left unconnected."""
        numbers = [int(name) for name in self.nodes if name.isdigit()]
        node = Node(str(max(numbers, default=0) + 1))
        connected = {name: value for name, value in inputs.items() if value is not None}
        self.nodes[node.id] = {"class_type": kind, "inputs": connected}
        return node


@dataclass(frozen=True)
class Sampling:
    prompt: str = "sunset sea mountains"
    checkpoint: str | None = None  # the demo model, if there is none
    width: int = 512
    height: int = 512
    batch: int = 1
    steps: int = 20
    cfg: float = 2.0
    sampler: str = "euler"
    scheduler: str = "normal"


class Pipeline(Graph):
    """A model with its prompts, an empty latent and a key, and the chains of nodes that are built on them."""

    def __init__(self, sampling: Sampling, key: str, settings: Settings | None = None) -> None:
        super().__init__()
        self.sampling = sampling
        if sampling.checkpoint:
            loader = self.add("CheckpointLoaderSimple", ckpt_name=sampling.checkpoint)
        else:
            loader = self.add("AnchorMarkDemoModel")
        self.model = loader[0]
        self.clip = loader[1]
        self.vae = loader[2]
        self.positive = self.add("CLIPTextEncode", clip=self.clip, text=sampling.prompt)[0]
        self.negative = self.add("CLIPTextEncode", clip=self.clip, text="")[0]
        self.latent = self.add("EmptyLatentImage", width=sampling.width, height=sampling.height, batch_size=sampling.batch)[0]
        self.key = self.add_named_key(key)
        self.version: int | None = NEWEST  # None leaves it out, as a graph does that is older than the choice
        self.explain: bool | None = False  # figures and hints take time
        self.settings = self.add_settings(settings) if settings else None

    def add_settings(self, settings: Settings) -> Link:
        inputs = {}
        for name, value in asdict(settings).items():
            inputs[f"preset.{name}"] = ", ".join(map(str, value)) if isinstance(value, tuple) else value
        return self.add("AnchorMarkSettings", preset="custom", **inputs)[0]

    def add_named_key(self, name: str) -> Link:
        return self.add("AnchorMarkKey", name=name, create_if_missing=True)[0]

    def add_vae_decode(self, latent: Link) -> Link:
        return self.add("VAEDecode", samples=latent, vae=self.vae)[0]

    def make_marking_inputs(self) -> dict[str, Any]:
        return {"model": self.model, "key": self.key, "settings": self.settings, "mark_version": self.version}

    def add_marked_noise(self, seed: int, scheme: str, message: str) -> Node:
        inputs = self.make_marking_inputs()
        anchored = self.add("AnchorLatentInit", latent=self.latent, noise_seed=seed, explain=self.explain, **inputs)
        return self.add("PayloadEmbed", noise=anchored[0], scheme=scheme, message=message, explain=self.explain)

    def sample_noise(self, noise: Link, latent: Link | None = None) -> Link:
        sampling = self.sampling
        guider = self.add("CFGGuider", model=self.model, positive=self.positive, negative=self.negative, cfg=sampling.cfg)[0]
        sigmas = self.add("BasicScheduler", model=self.model, scheduler=sampling.scheduler, steps=sampling.steps, denoise=1.0)[0]
        sampler = self.add("KSamplerSelect", sampler_name=sampling.sampler)[0]
        return self.add(
            "SamplerCustomAdvanced",
            noise=noise,
            guider=guider,
            sampler=sampler,
            sigmas=sigmas,
            latent_image=latent or self.latent,
        )[0]

    def add_marked_model(self, message: str, if_it_cannot_mark: str = "stop") -> Link:
        return self.add("AnchorMarkApply", message=message, if_it_cannot_mark=if_it_cannot_mark, **self.make_marking_inputs())[0]

    def make_sampler_inputs(self, model: Link, latent: Link | None) -> dict[str, Any]:
        return {
            "steps": self.sampling.steps,
            "cfg": self.sampling.cfg,
            "sampler_name": self.sampling.sampler,
            "scheduler": self.sampling.scheduler,
            "model": model,
            "positive": self.positive,
            "negative": self.negative,
            "latent_image": latent or self.latent,
        }

    def sample(self, model: Link, seed: int, latent: Link | None = None, denoise: float = 1.0) -> Link:
        return self.add("KSampler", seed=seed, denoise=denoise, **self.make_sampler_inputs(model, latent))[0]

    def sample_with_refiner(self, base: Link, refiner: Link, seed: int, switch: float = 0.5) -> Link:
        step = round(self.sampling.steps * switch)
        first = {"add_noise": "enable", "start_at_step": 0, "end_at_step": step, "return_with_leftover_noise": "enable"}
        second = {"add_noise": "disable", "start_at_step": step, "end_at_step": 10000, "return_with_leftover_noise": "disable"}
        half = self.add("KSamplerAdvanced", noise_seed=seed, **first, **self.make_sampler_inputs(base, None))[0]
        return self.add("KSamplerAdvanced", noise_seed=seed + 1, **second, **self.make_sampler_inputs(refiner, half))[0]

    def upscale_latent(self, latent: Link, factor: float) -> Link:
        return self.add("LatentUpscaleBy", samples=latent, upscale_method="bislerp", scale_by=factor)[0]

    def mask_latent(self, latent: Link, side: float) -> Link:
        """Mask the latent, so that it is inpainted in the middle, over this share of each side."""
        width = self.sampling.width
        height = self.sampling.height
        canvas = self.add("SolidMask", value=0.0, width=width, height=height)[0]
        hole = self.add("SolidMask", value=1.0, width=round(width * side), height=round(height * side))[0]
        corner = {"x": round(width * (1 - side) / 2), "y": round(height * (1 - side) / 2)}
        mask = self.add("MaskComposite", destination=canvas, source=hole, operation="add", **corner)[0]
        return self.add("SetLatentNoiseMask", samples=latent, mask=mask)[0]

    def rotate_image(self, image: Link, angle: float) -> Link:
        return self.add("ImageRotateAttack", image=image, angle=angle, fill="black", canvas="same", explain=self.explain)[0]

    def invert_image(self, image: Link, true_noise: Link | None = None) -> Link:
        inputs = {"model": self.model, "vae": self.vae, "clip": self.clip, "settings": self.settings, "explain": self.explain}
        return self.add("DDIMInvert", image=image, true_noise=true_noise, **inputs)[0]

    def add_ring_baseline(self, system: str, channel: int, seed: int, key: Link | None = None) -> Node:
        inputs = {"model": self.model, "vae": self.vae, "clip": self.clip, "latent": self.latent, "key": key or self.key}
        return self.add("AnchorMarkRingBaseline", system=system, channel=channel, noise_seed=seed, **inputs)

    def regenerate_image(self, image: Link, denoise: float, seed: int) -> Link:
        """Put the image through an unmarked img2img pass, or at a denoise of 0 through the VAE alone."""
        latent = self.add("VAEEncode", pixels=image, vae=self.vae)[0]
        if denoise:
            latent = self.sample(self.model, seed, latent, denoise)
        return self.add_vae_decode(latent)

    def register(self, image: Link, scheme: str, inverted: Link | None, search: str = "rotation", **changes: Any) -> Node:
        inputs = {
            "key": self.key,
            "family": "auto",
            "original_width": 0,
            "original_height": 0,
            "settings": self.settings,
            "explain": self.explain,
            **changes,
        }
        return self.add("AnchorRegister", image=image, scheme=scheme, search=search, inverted=inverted, **inputs)

    def decode_payload(self, noise: Link, scheme: str, expected: str, key: Link | None = None) -> Node:
        inputs = {"key": key or self.key, "false_positive_rate": "1e-6", "settings": self.settings}
        return self.add("PayloadDecode", noise=noise, scheme=scheme, expected=expected, explain=self.explain, **inputs)

    def verify(self, image: Link, **changes: Any) -> Node:
        inputs = {"key": self.key, "family": "auto", "search": "full", "false_positive_rate": "1e-6", "settings": self.settings}
        return self.add("AnchorMarkVerify", image=image, **{**inputs, **changes})

    def seal(self, image: Link, message: str | Link, strength: str = "normal") -> Node:
        return self.add("AnchorMarkSeal", image=image, key=self.key, message=message, strength=strength)

    def preview(self, image: Link) -> Node:
        return self.add("PreviewImage", images=image)
