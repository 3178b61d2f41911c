"""Reading the original's own mark, and naming the cause if it has none."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from torch import Tensor

from ..common.progress import Progress
from ..common.settings import DEFAULT, PAPER, PRESETS
from ..common.text import printable
from ..graphs.unmarked_causes import Cause
from ..keys.key import Key
from ..readers.pixel import PixelReader
from ..schemes import SCHEMES
from ..verification.decision import decide
from ..verification.verdict import Verdict
from ..verification.verifier import Verifier
from .mismatches import find_other_preset, find_other_scheme
from .outcome import ANOTHER_KEY, NEVER_MARKED, Diagnosis

TOO_SMALL = Cause("too small", "the original itself shows the anchor and too little of the payload, so use a larger picture")
NO_READER = Cause(
    "no reader, or no mark",
    "no reader finds a mark of any of your keys in the original. Either its model has no reader or it has no mark, "
    "and connecting DDIM Invert with that model to 'inverted' tells which",
)
NO_MARK = Cause(
    "no mark",
    "even inversion finds no mark of any of your keys in the original, so make it again and heed the warnings of that run",
)


@dataclass(frozen=True)
class Clues:
    """What is known beside the two pictures."""

    keys: Mapping[str, Key] = field(default_factory=dict)  # all of the user's, by their names
    graph_cause: Cause | None = None  # in the graph that made the original


NO_CLUES = Clues()


def uses_pixels(verifier: Verifier) -> bool:
    return all(isinstance(reader, PixelReader) for reader in verifier.picture_readers)


def try_every_scheme(original: Tensor, verifier: Verifier) -> Verdict | None:
    """Return the first verdict that detects a mark, among those of every scheme with every preset."""
    for scheme in dict.fromkeys([verifier.scheme, *SCHEMES.values()]):
        for settings in (DEFAULT, PAPER):
            verdict = replace(verifier, scheme=scheme, settings=settings).verify(original)
            if verdict.detected:
                return verdict
    return None


def read_original(
    original: Tensor, verifier: Verifier, everyone: Verifier, progress: Progress
) -> tuple[Verifier, Verdict, list[str]]:
    """Return the verifier that suits the original's mark, its verdict, and how it differs from the one that was given."""
    changes: list[str] = []
    unedited = replace(verifier, search="none")
    verdict = unedited.verify(original)
    if not verdict.detected:
        other_verdict = try_every_scheme(original, unedited)
        if other_verdict is not None:
            verdict = other_verdict
    if not verdict.detected and uses_pixels(verifier):  # the original may itself be upscaled or cropped
        unedited = replace(verifier, search="quick")
        verdict = unedited.verify(original, None, progress)
    if not verdict.detected and uses_pixels(verifier) and len(everyone.readers) > len(verifier.readers):
        any_family = replace(verifier, readers=everyone.readers)
        verifier, verdict, changes = read_original(original, any_family, everyone, progress)
        return verifier, verdict, [f"the family {verdict.family}", *changes]
    if not verdict.detected:
        return verifier, verdict, []
    as_given = Verdict.of(decide(verdict.estimate, verdict.key, verifier.scheme, verifier.settings))
    if scheme := find_other_scheme(as_given.detection, verifier.scheme.name, verifier.settings):
        verifier = replace(verifier, scheme=SCHEMES[scheme])
        changes.append(f"the scheme {scheme}")
    if preset := find_other_preset(verdict.detection, verifier.settings):
        verifier = replace(verifier, settings=PRESETS[preset])
        changes.append(f"the {preset} settings")
    if changes:
        verdict = replace(verifier, search=unedited.search).verify(original)
    return replace(verifier, readers=[verifier.reader_of(verdict)]), verdict, changes


def explain_no_mark(original: Tensor, given: Verifier, everyone: Verifier, clues: Clues, progress: Progress) -> Diagnosis:
    """Name the cause for an original that shows no mark of the given key. What the picture shows counts before the graph."""
    tried = {key.fingerprint for key in given.keys}
    names = {key.fingerprint: name for name, key in clues.keys.items()}
    if others := [key for key in clues.keys.values() if key.fingerprint not in tried]:
        verifier = replace(everyone, search="quick") if uses_pixels(given) else replace(given, search="none")
        verdict = replace(verifier, keys=others).verify(original, None, progress)  # the anchor shows under any scheme
        if verdict.detected:
            name = printable(names[verdict.key.fingerprint])
            explanation = f"the original was marked with your key '{name}', so choose that one in this node's Key node"
            return Diagnosis(ANOTHER_KEY, explanation, cause=ANOTHER_KEY)
    if cause := clues.graph_cause:
        return Diagnosis(NEVER_MARKED, cause.explanation, cause=cause.name)
    doubt = NO_READER if uses_pixels(given) else NO_MARK
    return Diagnosis(NEVER_MARKED, doubt.explanation, cause=doubt.name, heading="Not found")
