"""How sharp and how bright each frame is over wide windows: what the guide is made from.

Levels count from the one at which a frame or its preview is measured.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from pixmeld.core import sampling
from pixmeld.core.arrays import Array, Floats, Shape
from pixmeld.core.frame import Frame
from pixmeld.core.source import FEW_SOURCES
from pixmeld.core.stack import Stack
from pixmeld.methods.tasks.focus.constants import Constants
from pixmeld.methods.tasks.focus.detail import TOE, FocusMeasure, Tone, halved_mask
from pixmeld.transforms.pyramid import add_expanded, expanded, halved

_FEW_PIXELS = 32_000_000
"""In all frames together: what the cache holds of 16-bit colour."""
_REGION_POWER = 8
"""Weights go as this power of a region's detail: high, so that one frame's tones prevail."""
_NOISE_FLOOR = 0.5
"""Added to a region's detail, in units of the noise, so that a plain one takes the mean tone."""
_BRIGHT = (0.45, 0.7)
"""Between these shares of the clipping level, a place may be a highlight's edge, or a small one."""
_HIGHLIGHT_REACH = 3
"""In pixels of level 3."""


class Regions(NamedTuple):
    """What one frame gives to the guide. Grey values are shares of the stack's white."""

    index_in_stack: int
    grey: Frame
    """At level 1."""
    detail: Floats
    """At level 2."""
    rating: Floats
    """The logarithm of the frame's weight. At level 3, like the rest."""
    dark_rating: Floats
    """The same with a preference for a dark surround, where the least light has spilled."""
    peak: Floats
    """The logarithm of the greatest detail in the bright places within a highlight's reach."""
    near: Floats
    """The mean grey value of a window that is wide enough to even out blurred stripes."""
    surround: Floats
    """That of one twice as wide."""


def preview_level(shape: Shape) -> int:
    """How many times a preview is halved from a frame of `shape`."""
    return sampling.preview_factor(shape).bit_length() - 1


def source_level(stack: Stack) -> int:
    """How many times the pictures that `regions_of` reads are halved: previews, as a rule.

    The frames of a short stack serve themselves. They stay decoded anyway, and show better what is
    sharp where a hand-held camera has moved.
    """
    is_short = len(stack) <= FEW_SOURCES and len(stack) * math.prod(stack.shape) <= _FEW_PIXELS
    return 0 if is_short else preview_level(stack.shape)


def regions_of(
    stack: Stack, index: int, measure: FocusMeasure, tone: Tone, noise: float, constants: Constants
) -> Regions:
    """Measure one frame, in which noise alone has the detail `noise`."""
    level = source_level(stack)
    frame = _on_pyramid(stack.preview(index), level, stack.shape) if level else stack[index]
    found = measure.measure(frame, tone, trim=not level)
    greys = measure.reduced(found.grey, 5, "grey")
    details = measure.reduced(found.detail, 2, "detail")
    # Squared, so that one crisp outline counts for more than a wide, faint texture.
    squares = measure.reduced(np.square(details[1] * np.float32(1 / noise)), 5, "squares")
    pooled = squares[-1]
    for finer in reversed(squares[2:-1]):
        pooled = add_expanded(finer, pooled * np.float32(constants.region_decay))
    rating = _REGION_POWER * np.log(np.sqrt(pooled) + _NOISE_FLOOR)
    coverage, step = frame.coverage, 2 << measure.halvings
    if found.shown is not None and coverage is not None:
        rating -= measure.handover(halved_mask(found.shown))
        coverage = coverage[::step, ::step].copy()
    surround = expanded(greys[5], rating.shape).copy()
    is_bright = ramp(greys[1] * (tone.white / tone.clip), _BRIGHT)
    return Regions(
        index,
        Frame.of_plane(greys[1].copy(), coverage),
        details[2].copy(),
        rating,
        rating - constants.highlight_power * np.log(surround + TOE),
        np.asarray(cv2.blur(np.log(peaks(details[1] * is_bright) + noise), (3, 3))),
        expanded(greys[4], rating.shape).copy(),
        surround,
    )


def peaks(plane: Floats) -> Array:
    """From level 1 to level 3: the greatest value within a highlight's reach."""
    blocks = cv2.dilate(plane, np.ones((4, 4), np.uint8))[::4, ::4]
    return cv2.dilate(blocks, disc(_HIGHLIGHT_REACH))


def ramp(values: Array, ends: tuple[float, float]) -> Floats:
    """0 up to the first end, and 1 from the second."""
    return np.asarray(np.clip((values - ends[0]) / (ends[1] - ends[0]), 0, 1), np.float32)


def disc(radius: int) -> Array:
    """A round window for erosion and dilation."""
    return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * radius + 1,) * 2)


def _on_pyramid(preview: Frame, level: int, shape: Shape) -> Frame:
    """A preview, whose pixels are means of squares, as that level of the frame's pyramid.

    Interpolating to the corners of the squares also adds just the blur that the pyramid has.
    """
    rows, columns = np.subtract(halved(shape, level), preview.shape).tolist()
    before = 0.5 - 0.5 ** (level + 1)
    taps, border = np.array([before, 1 - before, 0], np.float32), cv2.BORDER_REPLICATE

    def padded(plane: Array) -> Array:
        return cv2.copyMakeBorder(plane, 0, rows, 0, columns, border)

    # OpenCV limits the number of channels.
    groups = [padded(preview.pixels[..., c : c + 4]) for c in range(0, preview.channels, 4)]
    groups = [cv2.sepFilter2D(each, cv2.CV_32F, taps, taps, borderType=border) for each in groups]
    pixels = np.dstack(groups) if len(groups) > 1 else np.atleast_3d(groups[0])
    coverage = None if preview.coverage is None else padded(preview.coverage)
    return replace(preview, pixels=pixels, coverage=coverage)
