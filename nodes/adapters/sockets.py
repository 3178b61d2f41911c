"""Our socket types, and the inputs that several nodes share."""

from comfy_api.latest import io

from ...anchormark_core.common.choices import AUTO, IF_ANOTHER_MESSAGE, SEARCH_HELP, SEARCHES
from ...anchormark_core.common.text import ASK_FOR_MESSAGE
from ...anchormark_core.marking.marker import NEWEST
from ...anchormark_core.readers.store import reader_files
from ...anchormark_core.schemes import DEFAULT_SCHEME, SCHEMES
from .host import list_host_schemes, readers_folder

KeySocket = io.Custom("ANCHORMARK_KEY")
SettingsSocket = io.Custom("ANCHORMARK_SETTINGS")
BaselineSocket = io.Custom("ANCHORMARK_BASELINE")
SweepSocket = io.Custom("ANCHORMARK_SWEEP")

# It leaves the old message out, which in a service is another customer's.
HAS_ANOTHER_MESSAGE = (
    "The {} already carries another message of this key, and a second would make it unsure which is read. "
    "Set 'if_it_has_another_message' to 'keep' (under Show Advanced), or start from one without it."
)

EVERYDAY = "AnchorMark"
PAPER = "AnchorMark/paper"
TESTING = "AnchorMark/testing"


def key_input() -> io.Input:
    return KeySocket.Input("key", tooltip="From the AnchorMark Key node.")


def settings_input() -> io.Input:
    return SettingsSocket.Input("settings", optional=True, tooltip="Optional. Marking and reading must use the same settings.")


def message_input(lazy: bool | None = None) -> io.Input:
    tooltip = "Strongest up to 16 bytes of UTF-8; at most 64. Anyone can see it in a saved PNG's workflow."
    return io.String.Input("message", default=ASK_FOR_MESSAGE, tooltip=tooltip, lazy=lazy)


def version_input() -> io.Input:
    """Return the widget for the mark's version.

    New nodes get the newest. Graphs that were saved without it get 1, from `execute` and from web/versions.js.
    """
    tooltip = f"{NEWEST} is the best. The others repeat the pictures of older workflows."
    return io.Int.Input("mark_version", default=NEWEST, min=1, max=NEWEST, optional=True, tooltip=tooltip, advanced=True)


def record_input(advanced: bool | None = None) -> io.Input:
    return io.Boolean.Input(
        "record",
        default=True,
        optional=True,
        advanced=advanced,
        label_on="keep a small copy",
        label_off="keep nothing",
        tooltip="Keeps a small copy of your work in the ledger, by which Verify knows its copies, and forgeries.",
    )


def another_message_input() -> io.Input:
    tooltip = "For a picture that has another message of this key already, as in img2img: stop the run, or keep that message."
    return io.Combo.Input("if_it_has_another_message", list(IF_ANOTHER_MESSAGE), optional=True, tooltip=tooltip, advanced=True)


def media_input(tooltip: str) -> io.Input:
    return io.MultiType.Input("image", [io.Image, io.Video], tooltip=tooltip)


def frame_rate_input() -> io.Input:
    tooltip = "0: a batch is separate pictures. Above 0: it is the frames of one clip, at this rate. A VIDEO has its own."
    return io.Float.Input("frame_rate", default=0, min=0, max=1000, step=0.01, optional=True, tooltip=tooltip)


def scheme_input() -> io.Input:
    tooltip = (
        "anchormark: authenticated text. gaussian_shading and shapemark (a reconstruction): 256 raw bits. Others are your own."
    )
    return io.Combo.Input("scheme", [*SCHEMES, *list_host_schemes()], default=DEFAULT_SCHEME, tooltip=tooltip)


def family_input() -> io.Input:
    tooltip = "The family of the model that made the picture. 'auto' tries them all, and is needed for a painted mark."
    return io.Combo.Input("family", [AUTO, *reader_files([readers_folder()])], default=AUTO, tooltip=tooltip)


def search_input(default: str) -> io.Input:
    return io.Combo.Input("search", list(SEARCHES), default=default, tooltip=SEARCH_HELP)


def rate_input() -> io.Input:
    tooltip = "The greatest chance of calling an unmarked picture marked."
    rates = ["1e-3", "1e-6", "1e-9", "1e-12"]
    return io.Combo.Input("false_positive_rate", rates, default="1e-6", tooltip=tooltip, advanced=True)


def seed_input(name: str, tooltip: str) -> io.Input:
    return io.Int.Input(name, default=0, min=0, max=2**64 - 1, control_after_generate=True, tooltip=tooltip)


def clip_input() -> io.Input:
    tooltip = "Optional. Encodes the empty prompt for inversion; without it, zeros stand in."
    return io.Clip.Input("clip", optional=True, tooltip=tooltip)


def correction_output() -> io.Output:
    return io.String.Output("correction", tooltip="What had been done to the picture, in words.", is_output_list=True)


def explain_input() -> io.Input:
    tooltip = "Draw this stage, and look for the cause if a read fails. Turn it off to run many pictures faster."
    return io.Boolean.Input("explain", default=True, optional=True, tooltip=tooltip, advanced=True)


def figure_output(listed: bool = False) -> io.Output:
    return io.Image.Output(
        "figure",
        tooltip="The figure that the node shows, to save. Publish it only for a key that you experiment with.",
        is_output_list=listed,
    )
