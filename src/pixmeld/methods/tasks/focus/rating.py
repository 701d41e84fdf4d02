"""How much a frame deserves each pixel: the logarithm of its weight in the blend.

Three things count, each from the frame alone, so that one pass in any order will do.

- Fine detail near the pixel, above the noise. This follows hairs and outlines.
- Coarser detail in the region, up to a ceiling. It rules out frames that are a blur all around,
  where the surface itself is smooth, but cannot outvote fine detail in frames that have both.
- Darkness. Defocus spreads light, and the tone curve and clipping make spread light count for
  more, so a highlight is smallest and its surround darkest in the frame where it is sharp.

The constants were fitted together on rendered scenes of several kinds and checked on real stacks.
"""

import math

import numpy as np

from pixmeld._native import focus as kernels
from pixmeld.core.arrays import GREY_LEVEL, Floats
from pixmeld.core.threads import over_strips
from pixmeld.methods.base import Tiling
from pixmeld.methods.tasks.focus.detail import FocusMeasure, Measures
from pixmeld.transforms.pyramid import add_expanded, expanded

LEVELS = 5
"""Of the pyramids. Level 3 is "nearby" and level 5 the "surround"."""

NO_WEIGHT = -1e20
"""Below any rating."""

_POWER = 4.0
"""Weights go as this power of the fine detail: twice the contrast takes 256 times the weight."""
_NOISE_FLOOR = 6
"""Detail under this many times the noise hardly counts, so that smooth places are averaged.

Each doubling of the window halves the chance variation, and this with it.
"""
TOE = 0.125
"""Added to the luminance before its logarithm, so that noise in black does not decide."""
# Weights fall as these powers of the luminance: at the pixel, nearby, and in the surround.
_DARK_HERE, _DARK_NEARBY, _DARK_SURROUND = 12.0, 15.0, 60.0
_GLARE = 7.5
"""Where a place outshines its surround, its own detail is discounted by this power of the ratio."""
_GLOW, _GLOW_FROM = 30.0, 0.8
"""What glows on a dark ground only fades with defocus, so there weights rise with the luminance.

That begins where a place outshines its surround by this share of what the surround outshines black.
Any stronger, and the disc of a defocused glint on black would pass for such a thing.
"""


def tiling(halvings: int) -> Tiling:
    # Reducing to the surround and expanding again each reach under two of its steps.
    period = 1 << (halvings + LEVELS)
    return Tiling(margin=5 * period, period=period)


def rate(measure: FocusMeasure, measures: Measures, noise: float, *, steady_light: bool) -> Floats:
    """At the first level of `measures`. `noise` is the detail that noise alone has there.

    Darkness counts only with `steady_light`, when nothing but defocus can have caused it.
    """
    lumas, darkness_weight = measures.lumas, float(steady_light)
    nearby = darkness_weight * np.log(lumas[3] + TOE)
    surround = expanded(darkness_weight * np.log(lumas[5] + TOE), nearby.shape)
    glow = np.maximum(nearby - surround - _GLOW_FROM * (surround - math.log(TOE)), 0)
    glare = _GLARE * (nearby - surround - glow)

    bias = _regional(measure, lumas, noise) - _DARK_NEARBY * nearby - _DARK_SURROUND * surround
    bias += _GLOW * glow
    if measures.shown:
        # A frame hands over to the others before its picture ends.
        bias -= 30 * (1 - measures.shown[3])

    # In glare, the rim of a defocused highlight must not outvote the region. Raising the region's
    # share and lowering the sum discounts the fine detail without touching a fine level.
    details = measure.reduced(measures.detail, LEVELS, "detail")
    noise_floor = _NOISE_FLOOR * noise / 2**measure.halvings
    floor = (0.01 * _pooled(details[3:], 0.5) + noise_floor) * np.exp(glare)
    bias -= _POWER * glare
    details[1] *= 1 / 4
    details[2] *= 1 / 16
    wider = add_expanded(details[1], add_expanded(details[2], floor))

    rating = measure.buffers.get("rating", lumas[0].shape)
    planes = details[0], lumas[0], wider, expanded(bias, wider.shape)
    over_strips(
        kernels.rate, rating.shape, *planes, _POWER, darkness_weight * _DARK_HERE, TOE, rating
    )
    return rating


def _regional(measure: FocusMeasure, lumas: list[Floats], noise: float) -> Floats:
    """At level 3: far below zero where a frame lacks even coarser detail, else close to it."""

    def evidence(level: int, pooled_at: int, ceiling: float) -> Floats:
        band = measure.reduced(measure.band(lumas[level]), pooled_at - level, ("band", level))[-1]
        found: Floats = np.log((band + noise / 10) / (band + (ceiling * GREY_LEVEL) ** 2))
        return found

    return add_expanded(2.5 * evidence(1, 3, ceiling=3.5), 4 * evidence(3, 4, ceiling=7))


def _pooled(levels: list[Floats], decay: float) -> Floats:
    """A window with long tails: the sum of levels, each `decay` times the one before."""
    total = levels[-1]
    for level in reversed(levels[:-1]):
        total = add_expanded(level, total * np.float32(decay))
    return total
