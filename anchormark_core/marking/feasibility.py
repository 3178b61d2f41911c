"""Why a sampling pass would leave no readable mark, in words that say what to change."""

import math
from dataclasses import dataclass

from ..common.cell_grid import Grid
from .marker import Marker
from .stochastic_samplers import Influence, can_carry

USUAL_PAYLOAD = 0.85  # of the amplitude, which the default settings leave at the least
USUAL_PAYLOAD_V1 = 0.9  # the same for version 1 of the mark, which has no field
SCORE_PER_FRAME = 0.37  # of a picture's score, which a latent frame of real video reaches
USUAL_CHANNELS = 32  # above which the score grows with their root. Real LTX-Video clips, with 128, score about twice as much
AMPLE_SHARE = 0.75  # a share of the detail above which more denoise is not the remedy


@dataclass(frozen=True)
class Pass:
    grid: Grid
    influence: Influence
    area: float = 1.0  # the share that is repainted
    adds_noise: bool = True
    loudness: float = 1.0  # of the noise's fine part, if the mark keeps that
    frames: int = 1  # in the latent
    channels: int = USUAL_CHANNELS  # of a cell in one of them


def needed_score(marker: Marker, sampling: Pass) -> float:
    """Return what the message would need of one usual picture with this grid."""
    assert marker.scheme
    frame_gain = max(SCORE_PER_FRAME * math.sqrt(sampling.frames), 1)
    channel_gain = math.sqrt(max(sampling.channels / USUAL_CHANNELS, 1))
    return marker.scheme.needed_score(marker.message) / (frame_gain * channel_gain)


def is_too_small(marker: Marker, sampling: Pass) -> bool:
    return not can_carry(sampling.grid, 1, needed_score(marker, sampling))


def why_infeasible(marker: Marker, sampling: Pass, own_noise: str) -> str | None:
    """Return why this pass would leave no readable mark, or None.

    `own_noise` is what to say if the sampler's own randomness is the cause.
    """
    grid = sampling.grid
    area = sampling.area
    strength = sampling.influence.strength()
    needed = needed_score(marker, sampling)
    loudness = min(sampling.loudness, 1)
    too_small = f"a latent of {grid[1]}x{grid[0]} is too small for this message. Enlarge the picture, or shorten the text."
    masked = f"the mask repaints only {area:.0%} of the picture, and the mark can live only there."
    if is_too_small(marker, sampling):
        return too_small
    usual_payload = USUAL_PAYLOAD_V1 if marker.version == 1 else USUAL_PAYLOAD
    if not can_carry(grid, marker.payload_amplitude(grid) / usual_payload, needed):
        return "these settings leave too little of the noise to the message. Lower seed_band, or shrink the anchor."
    if not can_carry(grid, area, needed):
        return masked if area < AMPLE_SHARE else too_small
    if can_carry(grid, area * strength * loudness, needed):
        return None
    if loudness < min(strength, AMPLE_SHARE):
        return f"its noise has only {loudness:.0%} of the usual fine detail, which is where the mark lives. Use plainer noise."
    if strength >= AMPLE_SHARE:
        side = 8 * round(math.sqrt(area * grid[0] * grid[1]))
        return f"it repaints only about {side}x{side} pixels, as a detailer does, which is too small an area for this message."
    if sampling.influence.mostly_stray:
        return own_noise
    if not sampling.adds_noise:
        return (
            "it adds no noise, and the noise in its latent, from AddNoise or an earlier pass, is not marked. "
            "Let this sampler add the noise, or give the earlier pass the marked model."
        )
    return f"its noise decides only {strength:.0%} of the detail. Raise the denoise, or mark an earlier pass."
