"""Models for the tests, built from ComfyUI's own classes. This file is loaded by the server, as a node pack."""

import gc
import os
import sys
import warnings
from types import SimpleNamespace
from unittest.mock import patch

import comfy.cli_args
import comfy.conds
import comfy.latent_formats as formats
import comfy.model_base
import comfy.sd
import comfy.supported_models as configs
import comfy.supported_models_base
import torch
from comfy.model_patcher import ModelPatcher
from comfy.nested_tensor import NestedTensor
from torch.nn import functional as F

CPU = torch.device("cpu")

gc.freeze()  # ComfyUI collects garbage between runs, which takes a second if it goes through all that is loaded


class Shuffler(torch.nn.Module):
    """An autoencoder that loses nothing: each latent channel is one of the block's cosine patterns."""

    def __init__(self, channels, factor, timed):
        super().__init__()
        waves = torch.cos(torch.pi * torch.arange(factor)[:, None] * (torch.arange(factor) + 0.5) / factor)
        orders = sorted(((y, x) for y in range(factor) for x in range(factor)), key=sum)
        patterns = [torch.eye(3)[c, :, None, None] * waves[y][:, None] * waves[x] for y, x in orders for c in range(3)]
        self.basis = torch.nn.Parameter(torch.stack([each / each.norm() for each in patterns[:channels]]), requires_grad=False)
        self.factor, self.timed = factor, timed

    def decode(self, latent):
        pixels = 0.1 * F.conv_transpose2d(latent[:, :, 0] if self.timed else latent, self.basis, stride=self.factor)
        return pixels[:, :, None] if self.timed else pixels

    def encode(self, pixels):
        assert not self.timed or pixels.shape[2] == 1, "a batch was taken for a film"
        latent = 10 * F.conv2d(pixels[:, :, 0] if self.timed else pixels, self.basis, stride=self.factor)
        return latent[:, :, None] if self.timed else latent


class Projector(torch.nn.Module):
    """A video decoder: each latent channel is one of the cosine patterns in the brightness of its cell and frames."""

    def __init__(self, channels, factor, stride, chunked):
        super().__init__()

        def waves(length):
            return torch.cos(torch.pi * torch.arange(length)[:, None] * (torch.arange(length) + 0.5) / length)

        orders = sorted(((t, y, x) for t in range(stride) for y in range(8) for x in range(8)), key=sum)[:channels]
        patterns = torch.stack(
            [waves(stride)[t][:, None, None] * waves(factor)[y][:, None] * waves(factor)[x] for t, y, x in orders]
        )
        self.basis = torch.nn.Parameter(patterns[:, None] / channels**0.5, requires_grad=False)
        self.stride, self.chunked = stride, chunked

    def decode(self, latent):
        groups = F.conv_transpose3d(latent, self.basis, stride=self.basis.shape[2:]).split(self.stride, 2)
        alone = range(0, len(groups), 5) if self.chunked else [0]
        frames = torch.cat([each[:, :, -1:] if index in alone else each for index, each in enumerate(groups)], 2)
        return (0.15 * frames / frames.std()).expand(-1, 3, -1, -1, -1).contiguous()


def vae_for(latent_format):
    vae = comfy.sd.VAE({"pixel_space_vae": torch.tensor(1.0)}, device=CPU, dtype=torch.float32)
    vae.latent_channels, vae.latent_dim = latent_format.latent_channels, latent_format.latent_dimensions
    vae.downscale_ratio = vae.upscale_ratio = latent_format.spacial_downscale_ratio
    vae.first_stage_model = Shuffler(vae.latent_channels, vae.downscale_ratio, vae.latent_dim == 3)
    if isinstance(latent_format, formats.LTXV | formats.Wan22 | formats.MiniMaxH3Video):
        chunked = isinstance(latent_format, formats.MiniMaxH3Video)
        vae.latent_channels = 24 if chunked else vae.latent_channels
        vae.first_stage_model = Projector(vae.latent_channels, vae.upscale_ratio, latent_format.temporal_downscale_ratio, chunked)
    vae.patcher = ModelPatcher(vae.first_stage_model, CPU, CPU)
    return vae


def noise_like(x):
    return torch.randn(x.shape[1:], generator=torch.Generator().manual_seed(0))


class Exact(torch.nn.Module):
    """The ideal denoiser for Gaussian pictures with a falling spectrum, which look nothing like their white noise."""

    dtype = torch.float32

    def __init__(self, **_):
        super().__init__()
        self.unused = torch.nn.Parameter(torch.zeros(1))

    def preprocess_text_embeds(self, context, **_):
        return context

    def forward(self, x, timestep, transformer_options, **_):
        if isinstance(x, list):  # frames and sound
            return [self.forward(each, timestep, transformer_options) for each in x]
        sigma = transformer_options["sigmas"][0]
        signal, spread = (1 - sigma, sigma) if self.kind == "flow" else (1 / (1 + sigma**2).sqrt(), sigma / (1 + sigma**2).sqrt())
        frequency = torch.fft.fftfreq(x.shape[-2])[:, None].hypot(torch.fft.fftfreq(x.shape[-1]))
        variance = (0.15 / (frequency + 0.04)) ** 2
        if self.kind == "deaf":  # it ends at one picture, whatever the noise
            return (x - torch.fft.ifft2(torch.fft.fft2(noise_like(x)) * variance.sqrt()).real) / sigma
        if self.kind == "distilled":  # one step takes pure noise to a picture
            return x - torch.fft.ifft2(torch.fft.fft2(x) * variance.sqrt()).real
        whitened = torch.fft.fft2(x) / (signal**2 * variance + spread**2)
        clean, noise = (torch.fft.ifft2(whitened * gain).real for gain in (signal * variance, spread))
        return {"eps": noise, "v": signal * noise - spread * clean, "flow": noise - clean}[self.kind]


class Deep(formats.LatentFormat):
    """The shape of Qwen-Image 2.1's."""

    latent_channels, spacial_downscale_ratio = 64, 16


ODD_FORMATS = {"sound": formats.ACEAudio, "unread": formats.SC_B}


class Talking(comfy.model_base.BaseModel):
    """Its sound is packed beside its frames, as LTX-2's is."""

    def extra_conds(self, **kwargs):
        return {**super().extra_conds(**kwargs), "latent_shapes": comfy.conds.CONDConstant(kwargs["latent_shapes"])}

    def process_latent_in(self, latent):
        return latent

    process_latent_out = process_latent_in


class SVD_img2vid(comfy.model_base.BaseModel):
    """Its batch is its frames."""


VIDEO_MODELS = {"film": comfy.model_base.BaseModel, "talking": Talking, "svd": SVD_img2vid}


def exact(kind):
    config = comfy.supported_models_base.BASE({"context_dim": 8})
    config.latent_format = formats.SD3() if kind == "flow" else formats.SD15()  # each scales its latents, and SD3 shifts them
    if kind in ODD_FORMATS:
        config.latent_format, kind = ODD_FORMATS[kind](), "eps"
    elif kind == "distilled":
        config.latent_format = formats.SD3()
    elif kind in ("deaf", "deep"):
        config.latent_format, kind = Deep(), "flow" if kind == "deep" else kind
    model_class = VIDEO_MODELS.get(kind, comfy.model_base.BaseModel)
    if kind in VIDEO_MODELS:
        config.latent_format, kind = formats.SD15() if kind == "svd" else formats.Wan21(), "flow"
    model_type = {"eps": "EPS", "v": "V_PREDICTION", "flow": "FLOW", "distilled": "FLOW", "deaf": "FLOW"}[kind]
    model = model_class(config, comfy.model_base.ModelType[model_type], unet_model=Exact)
    model.diffusion_model.kind = kind
    return model


UNET = {
    "image_size": 32, "in_channels": 4, "out_channels": 4, "model_channels": 64, "num_res_blocks": [1], "channel_mult": [1],
    "transformer_depth": [0], "transformer_depth_output": [0, 0], "transformer_depth_middle": 1, "use_spatial_transformer": True,
    "context_dim": 24, "use_linear_in_transformer": True, "use_temporal_attention": False, "use_temporal_resblock": False,
}  # fmt: skip
FLUX = {
    "image_model": "flux", "in_channels": 16, "out_channels": 16, "vec_in_dim": 12, "context_in_dim": 24, "hidden_size": 32,
    "mlp_ratio": 1.0, "num_heads": 2, "depth": 1, "depth_single_blocks": 1, "axes_dim": [4, 6, 6], "theta": 10000,
    "patch_size": 2, "qkv_bias": True, "guidance_embed": True, "txt_ids_dims": [],
}  # fmt: skip
FLUX2 = {"image_model": "flux2", "in_channels": 128, "out_channels": 128, "patch_size": 1, "vec_in_dim": None}
WAN = {"image_model": "wan2.1", "model_type": "t2v", "dim": 24, "ffn_dim": 24, "text_dim": 24, "num_heads": 2, "num_layers": 1}
H3 = {
    "image_model": "minimax_h3", "hidden_size": 32, "num_layers": 1, "token_refiner_num_layers": 1, "num_attention_heads": 2,
    "attention_head_dim": 16, "ffn_hidden_size": 32, "text_dim": 24, "time_embed_hidden_size": 16, "time_embed_dim": 16,
    "rope_inv_freq_len": 2,
}  # fmt: skip
LTX2 = {
    "image_model": "ltxav", "num_layers": 1, "caption_channels": 12, "cross_attention_dim": 24, "audio_cross_attention_dim": 24,
    "attention_head_dim": 12, "num_attention_heads": 2, "audio_attention_head_dim": 12, "audio_num_attention_heads": 2,
    "connector_attention_head_dim": 6, "connector_num_attention_heads": 2, "connector_num_layers": 1,
}  # fmt: skip
SHRUNK = {
    "h3": (configs.MiniMaxH3, H3),
    "ltx2": (configs.LTXAV, LTX2),
    "wan-5b": (configs.WAN22_T2V, {**WAN, "in_dim": 48, "out_dim": 48}),
    "wan": (configs.WAN21_T2V, WAN),
    "wan-i2v": (configs.WAN21_T2V, {**WAN, "in_dim": 36}),
    "sd15": (configs.SD15, UNET),
    "sdxl": (configs.SDXL, {**UNET, "adm_in_channels": 2816, "num_classes": "sequential"}),
    "flux1": (configs.Flux, FLUX),
    "flux2": (configs.Flux2, {**FLUX, **FLUX2}),
    "qwen": (
        configs.QwenImage,
        {"image_model": "qwen_image", "num_layers": 1, "attention_head_dim": 16, "num_attention_heads": 2,
         "joint_attention_dim": 24, "axes_dims_rope": (4, 6, 6)},
    ),
}  # fmt: skip


EXACT_TWINS = {f"exact {name}": name for name in ("h3", "ltx2", "wan-5b")}


def exact_twin(kind):
    """ComfyUI's own class of model, around the ideal denoiser."""
    model = shrunk(EXACT_TWINS[kind])
    network, model.diffusion_model = model.diffusion_model, Exact()
    model.diffusion_model.kind, model.diffusion_model.patch_embedding = "flow", getattr(network, "patch_embedding", None)
    return model


def shrunk(kind):
    config = SHRUNK[kind][0]({**SHRUNK[kind][1], "dtype": torch.float32})
    model, generator = config.get_model({}), torch.Generator().manual_seed(0)
    for weights in model.diffusion_model.parameters():
        weights.data = 0.02 * torch.randn(weights.shape, generator=generator)
    if kind == "h3":
        model.diffusion_model.rope.inv_freq.fill_(0.1)
    return model


class Prompts:
    def __init__(self, config):
        self.width, self.pooled = (8 if config.get("context_dim") == 8 else 24), config.get("vec_in_dim") or 1280

    def tokenize(self, text):
        return text

    def encode_from_tokens_scheduled(self, text):
        return [[torch.full((1, 5, self.width), len(text) / 50), {"pooled_output": torch.ones(1, self.pooled)}]]


class TestModel:
    RETURN_TYPES, FUNCTION = ("MODEL", "CLIP", "VAE"), "load"

    @classmethod
    def INPUT_TYPES(cls):
        return {
            "required": {
                "kind": (["eps", "v", "flow", "distilled", "deaf", "deep", *ODD_FORMATS, *VIDEO_MODELS, *SHRUNK, *EXACT_TWINS],)
            }
        }

    def load(self, kind):
        model = shrunk(kind) if kind in SHRUNK else exact_twin(kind) if kind in EXACT_TWINS else exact(kind)
        return ModelPatcher(model, CPU, CPU), Prompts(model.model_config.unet_config), vae_for(model.latent_format)


class TestThenBlank:
    """A list, as a loader of folders gives, whose second picture cannot be sealed."""

    RETURN_TYPES, OUTPUT_IS_LIST, FUNCTION = ("IMAGE",), (True,), "listed"

    @classmethod
    def INPUT_TYPES(cls):
        return {"required": {"image": ("IMAGE",)}}

    def listed(self, image):
        return ([image, torch.zeros(1, 64, 64, 3)],)


class TestEmptySound:
    """LTX-2's latent for sound, which its own node sizes by a VAE."""

    RETURN_TYPES, FUNCTION = ("LATENT",), "empty"

    @classmethod
    def INPUT_TYPES(cls):
        return {"required": {}}

    def empty(self):
        return ({"samples": torch.zeros(1, 8, 10, 16)},)


class TestEmptyH3Still:
    """What a newer ComfyUI makes of Empty Latent Image for MiniMax H3: one latent frame, and its sound."""

    RETURN_TYPES, FUNCTION = ("LATENT",), "empty"

    @classmethod
    def INPUT_TYPES(cls):
        return {"required": {}}

    def empty(self):
        return ({"samples": NestedTensor((torch.zeros(1, 24, 1, 40, 48), torch.zeros(1, 32, 2, 2)))},)


class TestKeepsSpare:
    """What the pack would decide after another start. Only the pack's own view of that start is changed."""

    RETURN_TYPES, FUNCTION, OUTPUT_NODE = (), "ask", True

    @classmethod
    def INPUT_TYPES(cls):
        return {"required": dict.fromkeys(("arguments", "python_folder", "no_spare"), ("STRING",))}

    def ask(self, arguments, python_folder, no_spare):
        (host,) = (module for name, module in list(sys.modules.items()) if name.endswith(".nodes.adapters.host"))
        args = comfy.cli_args.parser.parse_args(arguments.split())
        python = SimpleNamespace(executable=os.path.join("ComfyUI", python_folder, "python.exe"))
        with patch.multiple(host, args=args, sys=python), patch.dict(os.environ, ANCHORMARK_NO_SPARE=no_spare):
            return {"ui": {"results": [host.keeps_spare()]}}


NODE_CLASS_MAPPINGS = {
    each.__name__: each for each in (TestModel, TestEmptySound, TestEmptyH3Still, TestThenBlank, TestKeepsSpare)
}

# As pyproject.toml has it for the tests' own process.
for category in (DeprecationWarning, FutureWarning):
    warnings.filterwarnings("error", category=category, module=r".*AnchorMark.*\.(anchormark_core|nodes)\b")
