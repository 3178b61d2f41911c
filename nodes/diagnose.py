"""The node that says why a copy was not read."""

from dataclasses import replace
from itertools import cycle
from typing import Any

from comfy_api.latest import io
from torch import Tensor

from ..anchormark_core.common.choices import AUTO
from ..anchormark_core.common.errors import InputError
from ..anchormark_core.common.settings import DEFAULT
from ..anchormark_core.diagnosis.diagnose import diagnose
from ..anchormark_core.diagnosis.original import Clues
from ..anchormark_core.keys.key import Key
from ..anchormark_core.schemes import DEFAULT_SCHEME
from ..anchormark_core.verification.verifier import Verifier
from .adapters import sockets
from .adapters.figures import save_previews
from .adapters.host import (
    Bar,
    families_of,
    iterate_pictures,
    key_store,
    load_host_readers,
    load_host_scheme,
    make_list_output,
    stamp_of,
    stamp_readers,
    to_image,
)
from .adapters.queued_graph import find_cause_in_graph
from .register_and_decode import get_inverting_reader


def split_batches(batches: list[Tensor]) -> list[Tensor]:
    """Return an IMAGE of its own for each picture of these batches."""
    images: list[Tensor] = []
    for batch in batches:
        images += batch.split(1)
    return images


class AnchorMarkDiagnose(io.ComfyNode):
    @classmethod
    def define_schema(cls) -> io.Schema:
        choices = [sockets.scheme_input(), sockets.search_input("full"), sockets.family_input()]
        for choice in choices:
            choice.optional = True
        return io.Schema(
            node_id="AnchorMarkDiagnose",
            display_name="AnchorMark Diagnose",
            category=sockets.TESTING,
            description="Compares a copy with its marked original, and names the one cause for which reading it fails.",
            search_aliases=["why no mark", "debug", "true pose"],
            inputs=[
                io.Image.Input("original", tooltip="The marked picture, unedited: one, or one for each copy."),
                io.Image.Input("copy", tooltip="The edited pictures."),
                sockets.key_input(),
                *choices,
                io.Latent.Input(
                    "inverted", optional=True, tooltip="From DDIM Invert, to read the paper's way. Without it, pixels are read."
                ),
                sockets.settings_input(),
            ],
            outputs=[
                sockets.figure_output(listed=True),
                io.String.Output(
                    "diagnosis", tooltip="One sentence: the stage that failed, and what to change.", is_output_list=True
                ),
                io.String.Output(
                    "stage",
                    tooltip="read, never marked, another key, erased, not searched for, missed, or too weak to decode.",
                    is_output_list=True,
                ),
            ],
            is_input_list=True,
            is_output_node=True,
        )

    @classmethod
    def fingerprint_inputs(cls, **_: Any) -> str:
        """Stamp the graph's cause too, since ComfyUI sees no difference between a node that is bypassed and none."""
        fingerprints = {name: key.fingerprint for name, key in key_store().load_usable().items()}
        return stamp_of(stamp_readers(cls), fingerprints, find_cause_in_graph("original"))

    @classmethod
    def execute(cls, original: list[Tensor], copy: list[Tensor], key: list[Key], **lists: list[Any]) -> io.NodeOutput:
        """Diagnose each copy. Each input is a list, since copies of several sizes come as one."""
        from ..anchormark_core.research.plots.diagnosis import diagnosis_plot

        given = {name: values[0] for name, values in lists.items()}
        originals = split_batches(original)
        copies = split_batches(copy)
        if len(originals) not in (1, len(copies)):
            raise InputError(
                f"There are {len(originals)} originals and {len(copies)} copies. Give one original, or one for each."
            )
        scheme = load_host_scheme(given.get("scheme", DEFAULT_SCHEME))
        search = given.get("search", "full")
        settings = given.get("settings", DEFAULT)
        keys = key[:1]
        family = given.get("family", AUTO)
        pixel_verifier = Verifier(keys, load_host_readers(family), scheme, search, settings, families=families_of(keys))
        verifier = pixel_verifier
        if "inverted" in given:
            verifier = replace(pixel_verifier, readers=[get_inverting_reader(given["inverted"])])
        clues = Clues(key_store().load_usable(), find_cause_in_graph("original"))
        bar = Bar(len(copies))
        diagnoses = []
        figures = []
        for index, (original_image, copy_image) in enumerate(zip(cycle(originals), copies)):
            before = next(iterate_pictures(original_image)).nan_to_num(0, 1, 0)
            after = next(iterate_pictures(copy_image)).nan_to_num(0, 1, 0)
            all_families_verifier = replace(pixel_verifier, readers=load_host_readers(AUTO))
            diagnosis = diagnose(before, after, verifier, all_families_verifier, bar.part(index), clues)
            diagnoses.append(diagnosis)
            figures.append(diagnosis_plot(before, after, diagnosis))
        rows = []
        for figure, diagnosis in zip(figures, diagnoses, strict=True):
            rows.append((to_image(figure), diagnosis.sentence, diagnosis.stage))
        texts = [diagnosis.describe() for diagnosis in diagnoses]
        results = [diagnosis.to_json() for diagnosis in diagnoses]
        return make_list_output(rows, texts, results, **save_previews(figures))
