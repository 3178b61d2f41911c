"""A diffusion model that nobody here trained, dressed as a checkpoint. This file is loaded by the server, as a node pack."""

import comfy.latent_formats
import comfy.model_base
import comfy.sd
import comfy.supported_models_base
import torch
from comfy.model_management import get_torch_device, unet_offload_device
from comfy.model_patcher import ModelPatcher


class Pixels(comfy.latent_formats.LatentFormat):
    latent_channels = 3
    spacial_downscale_ratio = 1


class Network(torch.nn.Module):
    dtype = torch.float32

    def __init__(self, name, **_):
        from diffusers import UNet2DModel

        super().__init__()
        self.unet = UNet2DModel.from_pretrained(name, low_cpu_mem_usage=False).to(memory_format=torch.channels_last)

    def forward(self, x, timestep, **_):
        return self.unet(x, timestep).sample


class NoPrompts:
    def tokenize(self, text):
        return text

    def encode_from_tokens_scheduled(self, text):
        return [[torch.zeros(1, 1, 1), {}]]


class TestTrainedModel:
    RETURN_TYPES, FUNCTION = ("MODEL", "CLIP", "VAE"), "load"

    @classmethod
    def INPUT_TYPES(cls):
        return {"required": {"name": ("STRING",)}}

    def load(self, name):
        config = comfy.supported_models_base.BASE({"name": name, "context_dim": 1})
        config.latent_format = Pixels()
        config.sampling_settings = {"beta_schedule": "sqrt_linear", "linear_start": 1e-4, "linear_end": 0.02}
        model = comfy.model_base.BaseModel(config, comfy.model_base.ModelType.EPS, unet_model=Network)
        vae = comfy.sd.VAE({"pixel_space_vae": torch.tensor(1.0)}, dtype=torch.float32)
        return ModelPatcher(model, get_torch_device(), unet_offload_device()), NoPrompts(), vae


NODE_CLASS_MAPPINGS = {"TestTrainedModel": TestTrainedModel}
