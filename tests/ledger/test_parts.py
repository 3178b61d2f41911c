"""Files that show several works, or one that moves."""

import random
from functools import cache

import pytest
import torch

from anchormark_core import Clip, Ledger, Verifier, check, find_readers, load_picture
from anchormark_core.attacks.reuse import make_collage
from anchormark_core.checking.checker import Checker
from anchormark_core.imaging.filters import luma, resize_to
from anchormark_core.media.sources import Source, as_content
from anchormark_core.reporting.claim import Claim
from anchormark_core.reporting.notice import write_notice
from anchormark_core.reporting.report import render_article
from anchormark_core.reporting.tables import format_row, list_cells
from anchormark_core.server.check_routes import show_in_public
from anchormark_core.verification.ledger_match import NOT_COMPARED
from anchormark_core.verification.result import Result

from evidence import FOREIGN, MARKUP, PLAIN, draw_blots, entry_of, seal_unmarked, sealed
from helpers import KEY, MARKED, noise

pytestmark = pytest.mark.slow

VERIFIER = Verifier([KEY], find_readers("sd3"), search="quick")


@cache
def second():
    return seal_unmarked(draw_blots(1), "second")


@cache
def third():
    return seal_unmarked(draw_blots(2), MARKUP)


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    ledger = Ledger(tmp_path_factory.mktemp("parts") / "ledger")
    for name, result in {"second": second(), "third": third()}.items():
        ledger.add(entry_of(result.verdict, result.pixels, name))
    return ledger


def by_name(result):
    return {finding.record["name"]: finding for finding in result.findings}


def test_a_collage_names_each_work_with_its_own_proof_or_as_a_likeness(ledger):
    pictures = [second().pixels, draw_blots(3), FOREIGN, draw_blots(2)]
    collage = make_collage(pictures, 1024, random.Random(0))[0].pixels
    result = Checker(VERIFIER, [ledger], illustrates=True).check(Source(as_content(collage)))
    marked, unmarked = result.findings
    assert (marked.message, marked.ledger.kind) == ("second", "same") and marked.part.box == pytest.approx(
        (0, 0, 0.5, 0.5), abs=0.05
    )
    assert (unmarked.message, unmarked.record["name"]) == (None, "third") and unmarked.part.box[0] == pytest.approx(0.5, abs=0.05)
    assert "findings" not in show_in_public(result) and MARKUP not in result.describe() + format_row(result)
    assert (
        "Part 2. It also looks like" in render_article(result) and "The file as found, with its parts" in result.exhibits.pictures
    )

    both = check(VERIFIER, torch.cat([second().pixels, third().pixels], 2), ledger)
    assert {name: (found.message, found.ledger.kind) for name, found in by_name(both).items()} == {
        "second": ("second", "same"),
        "third": (MARKUP, "same"),
    }
    assert both.findings[1].p_value < 1e-6 and Result.from_json(both.to_json()).to_json() == both.to_json()
    assert "1 more of my works" in write_notice([both], Claim()) and set(list_cells(both)["records"].split("; ")) == set(
        by_name(both)
    )


def test_a_tiled_work_is_listed_once(ledger):
    (finding,) = check(VERIFIER, second().pixels.repeat(1, 1, 3), ledger).findings
    assert (finding.ledger.kind, finding.ledger.edits) == ("same", ("repeated",)) and finding.ledger.fills > 0.97


def test_a_slideshow_names_each_work_and_its_seconds(ledger):
    slides = torch.stack([second().pixels, draw_blots(3), third().pixels]).repeat_interleave(4, 0)
    found = by_name(check(VERIFIER, Clip.of(slides, 4), ledger))
    assert {name: (one.ledger.kind, one.part.seconds) for name, one in found.items()} == {
        "second": ("same", ((0, 1),)),
        "third": ("same", ((2, 3),)),
    }


def test_an_unrecorded_work_with_the_same_message_is_no_forgery(ledger):
    slides = torch.stack([third().pixels] * 17 + [sealed().pixels] * 12)
    match = check(VERIFIER, Clip.of(slides, 8), ledger).lead.ledger
    assert match.kind == "same" and match.part.seconds == ((0, 2.125),)


def test_a_zoom_is_the_same_and_has_its_message_throughout(ledger):
    frames = [resize_to(second().pixels[:, cut : 512 - cut, cut : 512 - cut], 512, 512) for cut in range(0, 48, 4)]
    found = check(VERIFIER, Clip.of(torch.stack(frames).clamp(0, 1), 6), ledger).lead
    assert (found.ledger.kind, found.ledger.edits, found.video.marked) == ("same", ("zoomed",), ((0, 2),))


def test_the_closest_of_colour_variants_is_named(tmp_path):
    ledger, design = Ledger(tmp_path / "ledger"), draw_blots(4)
    variants = {
        "bright": design,
        "warm": design * torch.tensor([1, 0.8, 0.5]).view(3, 1, 1),
        "grey": luma(design).expand(3, -1, -1),
    }
    for name, pixels in variants.items():
        ledger.add(entry_of(second().verdict, pixels, name))
    verifier = Verifier([KEY], find_readers("sd3"), search="none")
    assert [check(verifier, pixels, ledger).lead.record["name"] for pixels in variants.values()] == list(variants)


def test_a_message_with_no_ledger_carries_the_caution_everywhere():
    result = check(Verifier([KEY], find_readers("demo"), search="none"), load_picture(MARKED))
    assert NOT_COMPARED in result.describe() and NOT_COMPARED in format_row(result)
    assert "It was not compared with a ledger" in render_article(result)
    assert NOT_COMPARED not in check(Verifier([KEY], find_readers("demo"), search="none"), PLAIN).describe()


@pytest.mark.parametrize("search", ["none", "quick"])
@pytest.mark.parametrize("padding", [(0, 8, 0, 0), (0, 0, 8, 0)])
def test_padding_by_half_a_cell_makes_no_negative(search, padding):
    padded = torch.nn.functional.pad(second().pixels, padding, value=1.0)
    verdict = Verifier([KEY], find_readers("sd3"), search=search).verify(padded)
    assert not verdict.estimate.negative and (verdict.message == "second" or search == "none")


def test_a_brief_slide_is_read_from_its_own_frames(ledger):
    others = resize_to(0.5 + 0.02 * noise(1, 128, 128), 512, 512).expand(12, 3, -1, -1)  # their grain drowns it in the mean
    clip = Clip.of(torch.cat([others, second().pixels[None], others]), 4)
    found = check(Verifier([KEY], find_readers("sd3"), search="none"), clip, ledger).lead
    assert (found.message, found.ledger.kind, found.part.seconds) == ("second", "same", ((3, 3.25),))
