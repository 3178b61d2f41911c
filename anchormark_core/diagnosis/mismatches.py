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

MARK_SETTINGS = ("anchor_size", "anchor_share", "strength", "frequencies", "phases", "seed_band", "fold")  # not of the search
EMBED = "Payload Embed"  # whose choices are the truth
# The presets' anchors correlate by at most 0.71, so the right one fits 1.4 times as well as the other.
MIN_FIT_RATIO = 1.2
MIN_FIT_SCORE = 8.0


@dataclass(frozen=True)
class Choices:
    """What a node was set to. It travels with a latent."""

    node: str
    scheme: str | None
    settings: Settings

    def differences(self, earlier: "Choices") -> list[str]:
        sentences = []
        if earlier.scheme and earlier.scheme != self.scheme:
            sentences.append(
                f"{self.node} is set to the scheme {self.scheme}, and {earlier.node} to {earlier.scheme}. Make them the same."
            )
        differing = [name for name in MARK_SETTINGS if getattr(self.settings, name) != getattr(earlier.settings, name)]
        if differing:
            names = ", ".join(differing)
            sentences.append(f"{self.node} and {earlier.node} have different settings ({names}). Give both the same Settings.")
        return sentences


def find_other_scheme(detection: Detection, scheme: str, settings: Settings) -> str | None:
    """Return the scheme by which an estimate can be read, if it cannot by this one."""
    if detection.payload is not None:
        return None
    for name, other in SCHEMES.items():
        if name != scheme and decide(detection.estimate, detection.key, other, settings).payload is not None:
            return name
    return None


def score_anchor_fit(cells: Tensor, key: Key, settings: Settings) -> float:
    """Score the whole anchor that these settings make, in the version that fits best."""
    grid = grid_of(cells)
    keyed = key.normals(anchor.LABEL, len(cells), grid, cells.device)
    scores = []
    for version in anchor.FIELD:
        weights, _ = anchor.amplitudes(grid, settings, version, cells.device)
        scores.append(abs(float(score(cells * weights, keyed))))
    return max(scores)


def suits(settings: Settings, cells: Tensor) -> bool:
    return len(cells) % settings.fold**2 == 0 and settings.anchor_size < min(grid_of(cells))


def find_other_preset(detection: Detection, settings: Settings) -> str | None:
    """Return the preset whose anchor an estimate shows clearly better than that of these settings."""
    if not detection.detected or not detection.estimate.pose.keeps_shape:
        return None
    cells = detection.estimate.cells
    given_fit = score_anchor_fit(cells, detection.key, settings) if settings.anchor_share else 0.0
    fits = {name: score_anchor_fit(cells, detection.key, preset) for name, preset in PRESETS.items() if suits(preset, cells)}
    best = max(fits, key=lambda name: fits[name])
    return best if fits[best] > max(MIN_FIT_RATIO * given_fit, MIN_FIT_SCORE) else None


def describe_mismatches(detection: Detection, choices: Choices, earlier: list[Choices]) -> list[str]:
    """Say what differs from the first node before this one, or failing that from what the noise shows."""
    stated = choices.differences(earlier[0]) if earlier else []
    if stated:
        return stated
    node = choices.node
    shown = []
    if scheme := find_other_scheme(detection, choices.scheme or "", choices.settings):
        shown.append(f"The mark is of the scheme {scheme}, and {node} is set to {choices.scheme}. Set 'scheme' to {scheme}.")
    if any(upstream.node == EMBED for upstream in earlier):
        return shown
    if preset := find_other_preset(detection, choices.settings):
        shown.append(f"The anchor is that of the {preset} settings, and {node} has others. Give it the Settings that marked.")
    return shown
