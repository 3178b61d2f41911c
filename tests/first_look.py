"""Sealing what is known to be unmarked, without the search that would find nothing in it. The paint is the same."""

from contextlib import contextmanager
from unittest.mock import patch

from anchormark_core import Verifier
from anchormark_core.sealing import clip_sealer, sealer


def unsearching_verifier(*arguments, **options):
    return Verifier(*arguments, **options | {"search": "none"})


def unsearching(method, module):
    def look(*arguments):
        with patch.object(module, "Verifier", unsearching_verifier):
            return method(*arguments)

    return look


@contextmanager
def no_first_search():
    """Seal's first look reads its input only as it stands. Rehearsing and reading back search as they always do."""
    with (
        patch.object(sealer.Sealer, "examine", unsearching(sealer.Sealer.examine, sealer)),
        patch.object(clip_sealer.ClipSealer, "check", unsearching(clip_sealer.ClipSealer.check, clip_sealer)),
    ):
        yield
