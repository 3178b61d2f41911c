"""Naming a scheme or settings that differ between the node that marked and the one that reads."""

from dataclasses import dataclass

from torch import Tensor

from ..common.cell_grid import grid_of
from ..common.p_values import score
from ..common.settings import PRESETS, Settings
from ..keys.key import Key
from ..marking import anchor
from ..schemes import SCHEMES
from ..verification.decision import decide
from ..verification.detection import Detection

OF_THE_MARK = ("anchor_size", "anchor_share", "strength", "frequencies", "phases", "seed_band")  # the rest are of the search
EMBED = "Payload Embed"  # whose choices are the truth
# The presets' anchors correlate by at most 0.71, so the right one fits 1.4 times as well as the other.
BETTER = 1.2
CLEAR = 8.0


@dataclass(frozen=True)
class Choices:
    """What a node was set to. It travels with a latent."""

    node: str
    scheme: str | None
    settings: Settings

    def differences(self, earlier: "Choices") -> list[str]:
        found = []
        if earlier.scheme and earlier.scheme != self.scheme:
            found.append(
                f"{self.node} is set to the scheme {self.scheme}, and {earlier.node} to {earlier.scheme}. Make them the same."
            )
        if names := [name for name in OF_THE_MARK if getattr(self.settings, name) != getattr(earlier.settings, name)]:
            found.append(
                f"{self.node} and {earlier.node} have different settings ({', '.join(names)}). Give both the same Settings."
            )
        return found


def other_scheme(found: Detection, scheme: str, settings: Settings) -> str | None:
    """The scheme by which an estimate can be read, if it cannot by this one."""
    others = () if found.payload is not None else (name for name in SCHEMES if name != scheme)
    return next((name for name in others if decide(found.estimate, found.key, SCHEMES[name], settings).payload is not None), None)


def anchor_fit(cells: Tensor, key: Key, settings: Settings) -> float:
    """The score of the whole anchor that these settings make, in the version that fits best."""
    keyed = key.normals(anchor.LABEL, len(cells), grid_of(cells), cells.device)
    weights = (anchor.amplitudes(grid_of(cells), settings, version, cells.device)[0] for version in anchor.FIELD)
    return max(abs(float(score(cells * each, keyed))) for each in weights)


def other_preset(found: Detection, settings: Settings) -> str | None:
    """The preset whose anchor an estimate shows clearly better than that of these settings."""
    if not found.detected or not found.estimate.pose.keeps_shape:
        return None
    cells = found.estimate.cells
    own = anchor_fit(cells, found.key, settings) if settings.anchor_share else 0.0
    fits = {name: anchor_fit(cells, found.key, each) for name, each in PRESETS.items()}
    best = max(fits, key=lambda name: fits[name])
    return best if fits[best] > max(BETTER * own, CLEAR) else None


def mismatches(found: Detection, own: Choices, earlier: list[Choices]) -> list[str]:
    """What differs from the first node before this one, or failing that from what the noise shows."""
    if stated := own.differences(earlier[0]) if earlier else []:
        return stated
    shown = []
    if scheme := other_scheme(found, own.scheme or "", own.settings):
        shown.append(f"The mark is of the scheme {scheme}, and {own.node} is set to {own.scheme}. Set 'scheme' to {scheme}.")
    if not any(each.node == EMBED for each in earlier) and (preset := other_preset(found, own.settings)):
        shown.append(f"The anchor is that of the {preset} settings, and {own.node} has others. Give it the Settings that marked.")
    return shown
