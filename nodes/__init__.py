"""The nodes: schemas and adapters around `anchormark_core`."""

from comfy_api.latest import ComfyExtension, io
from server import PromptServer

from ..anchormark_core.common.scratch import sweep_drafts, sweep_home
from .adapters.host import home
from .adapters.queued_graph import check_queued_graph
from .adapters.routes import add_routes
from .apply import AnchorMarkApply
from .attacks import AnchorMarkAttack, ImageRotateAttack
from .baselines import AnchorMarkBaselineDetect, AnchorMarkPixelBaseline, AnchorMarkRingBaseline
from .calibrate_reader import AnchorMarkCalibrate
from .ddim_invert import DDIMInvert
from .demo import AnchorMarkDemoModel
from .diagnose import AnchorMarkDiagnose
from .init_and_embed import AnchorLatentInit, PayloadEmbed
from .key import AnchorMarkKey
from .learn import AnchorMarkLearn, AnchorMarkPlainNoise
from .register_and_decode import AnchorRegister, PayloadDecode
from .seal import AnchorMarkSeal
from .settings import AnchorMarkSettings
from .strength_map import AnchorMarkStrengthMap
from .sweep import AnchorMarkSweep
from .verify import AnchorMarkVerify


class AnchorMark(ComfyExtension):
    async def on_load(self) -> None:
        PromptServer.instance.add_on_prompt_handler(check_queued_graph)
        sweep_drafts()
        sweep_home(home())
        add_routes()

    async def get_node_list(self) -> list[type[io.ComfyNode]]:
        return [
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
        ]


async def comfy_entrypoint() -> AnchorMark:
    return AnchorMark()
