"""The nodes: schemas and adapters around `anchormark_core`."""

from comfy_api.latest import ComfyExtension, io
from server import PromptServer

from ..anchormark_core.common.scratch import sweep_drafts, sweep_home
from .adapters.host import home
from .adapters.protection import take_both_ends
from .adapters.routes import add_routes
from .apply import AnchorMarkApply
from .attacks import AnchorMarkAttack, ImageRotateAttack
from .baselines import AnchorMarkBaselineDetect, AnchorMarkPixelBaseline, AnchorMarkRingBaseline
from .calibrate_reader import AnchorMarkCalibrate
from .check_setup import AnchorMarkCheckSetup
from .ddim_invert import DDIMInvert
from .demo import AnchorMarkDemoModel
from .diagnose import AnchorMarkDiagnose
from .init_and_embed import AnchorLatentInit, PayloadEmbed
from .key import AnchorMarkKey
from .learn import AnchorMarkLearn, AnchorMarkPlainNoise
from .protect import AnchorMarkProtect
from .register_and_decode import AnchorRegister, PayloadDecode
from .seal import AnchorMarkSeal
from .settings import AnchorMarkSettings
from .strength_map import AnchorMarkStrengthMap
from .sweep import AnchorMarkSweep
from .verify import AnchorMarkVerify


async def on_startup(app: object) -> None:
    """By now, every other pack has added its handlers."""
    take_both_ends()


class AnchorMark(ComfyExtension):
    async def on_load(self) -> None:
        take_both_ends()
        PromptServer.instance.app.on_startup.append(on_startup)
        sweep_drafts()
        sweep_home(home())
        add_routes()

    async def get_node_list(self) -> list[type[io.ComfyNode]]:
        return [
            AnchorMarkProtect,
            AnchorMarkKey,
            AnchorMarkApply,
            AnchorMarkSeal,
            AnchorMarkVerify,
            AnchorMarkCalibrate,
            AnchorMarkDemoModel,
            AnchorMarkSettings,
            AnchorLatentInit,
            PayloadEmbed,
            ImageRotateAttack,
            DDIMInvert,
            AnchorRegister,
            PayloadDecode,
            AnchorMarkRingBaseline,
            AnchorMarkPixelBaseline,
            AnchorMarkBaselineDetect,
            AnchorMarkAttack,
            AnchorMarkSweep,
            AnchorMarkStrengthMap,
            AnchorMarkDiagnose,
            AnchorMarkLearn,
            AnchorMarkPlainNoise,
            AnchorMarkCheckSetup,
        ]


async def comfy_entrypoint() -> AnchorMark:
    return AnchorMark()
