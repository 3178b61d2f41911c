import ast
import os
import threading
import warnings
from pathlib import Path

import pytest
import torch
from PIL import Image

from anchormark_core import InputError, load_clip, load_picture
from anchormark_core.media.clips import ClipFile
from anchormark_core.media.codec_errors import read_errors
from anchormark_core.media.pictures import to_pillow
from anchormark_core.rewriting.clip import ClipRewriter

from films import film, scenery
from helpers import ROOT, UNMARKED

FRAMES = scenery(9, 128, 96)
FULL_DISK = Path("/dev/full")


class Cancelled(Exception):
    pass


@pytest.fixture(params=["mp4", "webp"])
def source(request, tmp_path):
    path = tmp_path / f"clip.{request.param}"
    if request.param == "mp4":
        path.write_bytes(film(FRAMES, sound="aac"))
    else:
        first, *rest = map(to_pillow, FRAMES)
        first.save(path, save_all=True, append_images=rest, duration=60)
    return path


def rewrite(source, target, step=lambda: None):
    def steps(frame):
        step()
        return torch.zeros(FRAMES.shape[2:])

    return ClipRewriter(ClipFile(source), load_clip(source)).write(target, lambda: steps)


def test_the_warning_filters_are_the_callers_while_a_clip_is_read_or_written(source, tmp_path):
    before, seen = list(warnings.filters), []
    first, second = load_clip(source).frames(), load_clip(source).frames()
    for frames in (first, second):
        next(frames)
        seen.append(list(warnings.filters))
    first.close()
    second.close()
    rewrite(source, tmp_path / "new", lambda: seen.append(list(warnings.filters)))
    assert len(seen) >= 11 and all(each == before for each in (*seen, warnings.filters))


def test_decoders_that_overlap_in_threads_leave_the_filters_as_they_were():
    before, entered, may_leave = list(warnings.filters), threading.Event(), threading.Event()

    def other():
        with read_errors(Path("b")):
            entered.set()
            may_leave.wait()

    with read_errors(Path("a")):
        (thread := threading.Thread(target=other)).start()
        entered.wait()
    may_leave.set()
    thread.join()
    assert warnings.filters == before


def test_only_pillows_warnings_are_ignored(monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 200_000)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        load_picture(UNMARKED)
        with read_errors(Path("a")):
            warnings.warn("the host's own", stacklevel=1)
        Image.open(UNMARKED).close()
    assert [each.category for each in caught] == [UserWarning, Image.DecompressionBombWarning]


def test_a_cancel_stays_a_cancel(source, tmp_path):
    def cancel():
        raise Cancelled

    with pytest.raises(Cancelled):
        rewrite(source, tmp_path / "new", cancel)


@pytest.mark.skipif(os.name == "nt" or not FULL_DISK.exists(), reason="there is no device that is always full")
def test_a_full_disk_is_named(source, tmp_path):
    os.symlink(FULL_DISK, tmp_path / "full")
    with pytest.raises(InputError, match=r"could not be written \(No space left on device"):
        rewrite(source, tmp_path / "full")


def yields_inside_wrappers(code):
    blocks = [node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.With)]
    wrapped = [node for node in blocks if any("_errors(" in ast.unparse(item) for item in node.items)]
    return [each.lineno for node in wrapped for each in ast.walk(node) if isinstance(each, ast.Yield | ast.YieldFrom)]


def test_no_wrapper_stays_open_across_a_yield():
    assert yields_inside_wrappers("def frames():\n    with read_errors(path):\n        yield 1") == [3]
    assert [path for path in ROOT.glob("anchormark_core/**/*.py") if yields_inside_wrappers(path.read_text("utf-8"))] == []
