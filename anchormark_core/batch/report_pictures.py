"""The small pictures that go with a result, in a report and on the page."""

import base64
from typing import Any

from torch import Tensor

from ..common.errors import InputError
from ..media.clips import picture_at
from ..media.filters import resize
from ..media.geometry import Pose
from ..media.pictures import encode
from ..media.pose_sampling import Picture
from ..verification.ledger_match import Match
from .file_discovery import check_unchanged
from .journal import Result

SIDE = 384  # pixels
PREFIX = "data:image/jpeg;base64,"


def data_url(pixels: Tensor) -> str:
    return PREFIX + base64.b64encode(encode(resize(pixels, min(SIDE / max(pixels.shape), 1)), "JPEG", quality=80)).decode()


def exhibits(pixels: Tensor, pose: Pose | None, match: Match | None = None) -> dict[str, Any]:
    """The file's size, and pictures by their captions."""
    pictures = {"The file as found": pixels}
    if match and match.record and match.original is not None:
        pictures[f"The original of {match.record['time'][:10]}"] = match.original
    if match and match.changes is not None:
        pictures["What was changed, in red"] = resize(match.changes, SIDE / max(match.changes.shape))
    elif pose and any(differs for name, differs in pose.departures(Pose()).items() if name not in ("scale", "shift")):
        pictures["The file, straightened"] = Picture(pixels).restore(pose, longest=2 * SIDE)
    return {"size": [pixels.shape[2], pixels.shape[1]], "pictures": {name: data_url(each) for name, each in pictures.items()}}


def illustrated(result: Result) -> Result:
    """The result with its exhibits. One that was resumed has none, so they are made from its file."""
    if "exhibits" in result or "error" in result:
        return result
    spans, correction = (result.get("video") or {}).get("marked_seconds"), result["correction"]
    try:
        pixels = picture_at(check_unchanged(result), sum(spans[0]) / 2 if spans else 0)
        pose = correction and Pose(**{name: value for name, value in correction.items() if name != "description"})
        return result | {"exhibits": exhibits(pixels, pose)}
    except (InputError, MemoryError, RuntimeError) as error:
        return result | {"note": f"The picture is not shown. {error}"}
