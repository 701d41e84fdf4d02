"""How much a frame deserves each pixel: the logarithm of its weight in the blend.

- Fine detail near the pixel, above the noise, counts most. It follows hairs and outlines.
- Coarser detail nearby helps where the frames are soft or noisy.
- A frame loses where its tones differ from the guide's: light has spread there, or something moved.
- Darkness counts only where the guide expects spread light, and only down to about its tone.
"""

import numpy as np

from pixmeld._native import focus as kernels
from pixmeld.core.arrays import Floats
from pixmeld.core.stack import Stack
from pixmeld.core.threads import over_strips
from pixmeld.methods.base import Tiling
from pixmeld.methods.tasks.focus.constants import Constants
from pixmeld.methods.tasks.focus.detail import TOE, FocusMeasure, Measures, halved_mask
from pixmeld.methods.tasks.focus.guide import Guide
from pixmeld.transforms.pyramid import expanded, halved

COARSEST_GUIDE = 3
"""In levels below the rated one. A coarser guide would need tiles with wider margins."""
_NOISE_FLOOR = 4
"""In a pair, detail under this many times the noise hardly counts: smooth places are averaged.

Each doubling of the window halves the chance variation, and this with it. In the smallest window
one noisy pixel can decide, so there it grows with the fourth root of the number of frames.
"""
_COARSE_NOISE_FLOOR = 0.15
"""The same for the coarser detail."""
_DRIFT = (0.15, 0.3)
"""These shares of the guide's drift add to the two floors. Where frames differ in tone over a wide
area, a choice among them makes a blotch, and so needs better evidence."""
_STRICTER_IF_MOVED = 14
"""Where something has moved, the tone penalty grows by this factor, so one frame shows it whole."""
_MOST_TONE_PENALTY = 60
_MOST_PENALTY_BESIDE_BLANK = 6
"""Where the guide's tone is that of a blank patch, a frame with clear detail must still win."""
_VEIL_RANGE = (0.8, 1.3)
"""Under a veil, darkness counts only between these shares of the guide's tone."""


def tiling(halvings: int) -> Tiling:
    """What tiles need when frames are rated `halvings` levels below their size."""
    # Reducing to the coarsest level and expanding again each reach under two of its steps.
    period = 1 << (halvings + COARSEST_GUIDE + 2)
    return Tiling(margin=5 * period, period=period)


class Rater:
    """Rates the frames of a stack, in which noise alone has the detail `noise`."""

    def __init__(
        self, stack: Stack, halvings: int, noise: float, guide: Guide | None, constants: Constants
    ) -> None:
        self._halvings, self._guide = halvings, guide
        self._constants = constants
        half = halved(stack.shape, halvings + 1)
        drift = guide.drift if guide else np.zeros(halved(half, 2), np.float32)
        self._coarse_floor = _COARSE_NOISE_FLOOR * noise + _DRIFT[1] * expanded(
            drift, halved(half, 2)
        )
        floor = _NOISE_FLOOR * noise * (0.5**halvings if halvings else (len(stack) / 2) ** 0.25)
        self._floor = floor + _DRIFT[0] * expanded(drift, half)
        self._ceiling = constants.coarse_ceiling**2
        if guide:
            lowered = _MOST_TONE_PENALTY - _MOST_PENALTY_BESIDE_BLANK
            self._most_penalty = _MOST_TONE_PENALTY - lowered * guide.blank
            strictness = 1 + _STRICTER_IF_MOVED * guide.movement
            self._tone_penalty = constants.tone_penalty * strictness / self._most_penalty
            self._darkness = expanded(guide.veil * np.float32(constants.veil_power), half)
            self._darkest = expanded((guide.tone + TOE) * np.float32(_VEIL_RANGE[0]), half)
            self._spill_penalty = guide.highlight * np.float32(constants.spill_penalty)
        else:
            self._darkness, self._darkest = np.zeros(half, np.float32), np.ones(half, np.float32)

    def rate(self, measure: FocusMeasure, found: Measures) -> Floats:
        """The rating at the level of `found`, in the buffers of `measure`."""
        constants = self._constants
        greys = measure.reduced(found.grey, COARSEST_GUIDE, "grey")
        band, shown = measure.band(greys[1]), None
        if found.shown is not None:
            shown = halved_mask(found.shown)
            band *= shown
        coarse = measure.reduced(band, 2, "coarse")[2] + self._coarse_floor
        bias = np.float32(constants.coarse_power) * np.log(coarse / (coarse + self._ceiling))
        if shown is not None:
            bias -= measure.handover(shown)

        if self._guide:
            level = self._guide.level - self._halvings
            excess = greys[level] - self._guide.tone
            if shown is not None:
                excess *= shown[:: 1 << level - 1, :: 1 << level - 1]
            squares = np.square(excess)
            mismatch = measure.reduced(squares, 2, "mismatch")[2]
            mismatch *= self._tone_penalty
            bias -= expanded(self._most_penalty * np.tanh(mismatch), bias.shape)
            squares *= excess > 0
            squares /= np.add(squares, constants.spill_level**2, out=excess)
            squares *= self._spill_penalty
            bias = expanded(bias, band.shape) - expanded(squares, band.shape)

        wider = measure.reduced(found.detail, 1, "detail")[1]
        wider *= constants.wider_share
        wider += self._floor
        rating = measure.buffers.get("rating", found.grey.shape)
        halves = wider, expanded(bias, band.shape), self._darkness, self._darkest
        settings = float(constants.detail_power), TOE, _VEIL_RANGE[1] / _VEIL_RANGE[0]
        over_strips(
            kernels.rate, rating.shape, found.detail, found.grey, *halves, *settings, rating
        )
        return rating
