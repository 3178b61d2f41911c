"""The demo model, dressed as a checkpoint."""

from typing import Any

import comfy.latent_formats
import comfy.model_base
import comfy.model_management
import comfy.sd
import comfy.supported_models_base
import torch
from comfy.model_patcher import ModelPatcher
from comfy_api.latest import io
from torch import Tensor, nn

from ..anchormark_core.demo import networks
from .adapters import sockets


class DemoLatent(comfy.latent_formats.LatentFormat):
    latent_rgb_factors = ((0.45, 0, 0), (0, 0.35, 0), (0, 0, 0.4), (0, 0, 0))  # for the samplers' previews


class DemoConfig(comfy.supported_models_base.BASE):
    latent_format = DemoLatent
    memory_usage_factor = 0.05

    def __init__(self) -> None:
        super().__init__({"context_dim": len(networks.WORDS)})
        self.sampling_settings = {"sigma_min": networks.SIGMA_MIN, "sigma_max": networks.SIGMA_MAX}


class DemoNetwork(networks.Denoiser):
    dtype = torch.float32

    def __init__(self, **_: Any) -> None:
        super().__init__()
        networks.load_weights(self, "denoiser")

    def forward(self, x: Tensor, time: Tensor, context: Tensor, **_: Any) -> Tensor:  # type: ignore[override]
        return super().forward(x, time, context.amax(1))


class DemoClip:
    """A text encoder with only the methods that CLIP Text Encode calls."""

    def tokenize(self, text: str) -> Tensor:
        return networks.encode_prompt(text)

    def encode_from_tokens_scheduled(self, tokens: Tensor, **_: Any) -> list[Any]:
        return [[tokens[None, None], {}]]


def wrap_vae(autoencoder: nn.Module) -> comfy.sd.VAE:
    """Wrap our autoencoder as a ComfyUI VAE.

    ComfyUI builds only architectures that it knows. So let it set up its weightless pixel-space VAE, and swap ours in.
    """
    vae = comfy.sd.VAE({"pixel_space_vae": torch.tensor(1.0)}, dtype=torch.float32)
    vae.first_stage_model = autoencoder.eval().requires_grad_(False)
    vae.patcher = ModelPatcher(autoencoder, vae.device, comfy.model_management.vae_offload_device())
    vae.latent_channels = 4
    vae.downscale_ratio = 8
    vae.upscale_ratio = 8
    vae.size = None
    vae.disable_offload = True  # its plain layers cannot be loaded in part
    return vae


class AnchorMarkDemoModel(io.ComfyNode):
    @classmethod
    def define_schema(cls) -> io.Schema:
        return io.Schema(
            node_id="AnchorMarkDemoModel",
            display_name="AnchorMark Demo Model",
            category=sockets.EVERYDAY,
            description=f"A toy model that paints 512 px landscapes. It knows: {', '.join(networks.WORDS)}.",
            search_aliases=["tiny checkpoint", "test model"],
            inputs=[],
            outputs=[
                io.Model.Output("model", tooltip="For any stock sampler. A CFG of about 2 suits it."),
                io.Clip.Output("clip", tooltip="For CLIP Text Encode."),
                io.Vae.Output("vae", tooltip="For VAE Decode and VAE Encode."),
            ],
        )

    @classmethod
    def execute(cls) -> io.NodeOutput:
        model = comfy.model_base.BaseModel(DemoConfig(), comfy.model_base.ModelType.V_PREDICTION_EDM, unet_model=DemoNetwork)
        autoencoder = networks.Autoencoder()
        networks.load_weights(autoencoder, "autoencoder")
        load_device = comfy.model_management.get_torch_device()
        offload_device = comfy.model_management.unet_offload_device()
        patcher = ModelPatcher(model, load_device, offload_device)
        return io.NodeOutput(patcher, DemoClip(), wrap_vae(autoencoder))
