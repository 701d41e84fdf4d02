"""The black and white of each sensor and of the result, and how they are steadied in video."""

from dataclasses import dataclass, replace
from typing import Self

import cv2
import numpy as np

from pixmeld.core.arrays import GREY_LEVEL, Array
from pixmeld.core.frame import Frame
from pixmeld.core.stack import Stack
from pixmeld.core.values import UNIT, Range, common_range, type_range, value_ranges
from pixmeld.methods.base import Stretch
from pixmeld.methods.steady import eased

SAMPLE_SIDE = 192
"""In pixels: enough for means, percentiles and correlations."""
VIDEO_RATE = 0.1
"""Statistics follow the scene over about ten frames: slower than flicker, quicker than a pan."""
CUT = 0.15
"""A greater jump in a source's mean, as a share of its range, is a cut, and is followed at once."""

_OPENING = 3
"""A raw range that grows this many times is followed at once too, as when the shutter opens."""
_NARROW_RANGE = 0.25
"""The most that 14-bit counts can fill of 16 bits."""
_CLIPPED_PERCENT = 0.1
"""Of the pixels at each end, which a stretch gives up."""
_NOISE_PERCENTILE = 75
"""Of the deviations from the local median; for Gaussian noise that is about one σ."""
_LEAST_RANGE_OVER_NOISE = 16
"""A stretched range spans this many times the grain, or a blank wall would come out as snow."""
_OFF_STEP = 0.01
"""In grey levels: more than the rounding error of an 8-bit value that was stored as a float."""
_DIMMEST_WHITE = 100
"""Floats that stay below this are more likely degrees than a picture on 0..255 or beyond."""
_BRIGHTEST_BLACK = 0.25
"""A picture's darkest value is below this share of its brightest. Kelvins and counts are not."""
_WHITE_OVER_PHOTO = 1.5
"""What goes this many times beyond a colour photo's brightest value is on another scale."""


@dataclass(frozen=True, kw_only=True)
class SensorStretch(Stretch):
    """The sources' ranges and what they were made from. The first axis is the source."""

    nominal: Array
    """The stored values of black and white that the type or the user gives."""
    robust: Array
    """The stored values between which nearly all pixels lie."""
    narrow: Array
    """Which use `robust` instead: a camera's counts, and whatever fills little of `nominal`."""
    means: Array
    """The mean stored value."""

    def steadied(self, previous: Self) -> Self:
        narrow = previous.narrow | self.narrow
        widths = np.ptp(np.where(narrow[:, None], previous.robust, self.nominal), axis=1)
        cut = np.abs(self.means - previous.means) > CUT * widths
        opened = np.ptp(self.robust, axis=1) > _OPENING * widths
        if np.where(narrow, opened, cut).any():
            return self
        slow = eased(previous, self, VIDEO_RATE, "nominal", "robust", "means")
        ranges = np.where(narrow[:, None], slow.robust, slow.nominal)
        # Shifting each source to its recent mean cancels a camera's gain control and shutter drift.
        ranges += (self.means - slow.means)[:, None]
        return replace(slow, ranges=_as_ranges(ranges), narrow=narrow)


def with_own_ranges(stack: Stack) -> Stack:
    """The stack with a range of its own for each measurement, and a picture's for the result.

    Types without a range otherwise share the span of their values, and pass it on to the result.
    Beside a frame in degrees, the brightness of a photo would then read as a temperature.
    """
    dtypes = [source.header.dtype for source in stack.sources]
    extremes = [found.extremes for found in stack.findings]
    own = [type_range(t) or common_range([span]) for t, span in zip(dtypes, extremes, strict=True)]
    free = [i for i, dtype in enumerate(dtypes) if not type_range(dtype) and own[i] != UNIT]
    if not free:
        return stack
    photos = [i for i in free if stack.colored[i]]
    white = _WHITE_OVER_PHOTO * max((own[i][1] for i in photos), default=np.inf)
    pictures = [i for i in free if i in photos or (_spans_a_picture(*own[i]) and own[i][1] < white)]
    ranges = list(own)
    shared = value_ranges([dtypes[i] for i in pictures], [extremes[i] for i in pictures], None)
    for index, span in zip(pictures, shared, strict=True):
        ranges[index] = span
    data_range = UNIT if stack.dtype.kind == "f" else (0.0, 65535.0)
    # Sources that are all on a scale such as 0..255 get their result on it.
    if len(free) == len(stack) and pictures:
        data_range = shared[0]
    return replace(stack, ranges=tuple(ranges), data_range=data_range)


def _spans_a_picture(low: float, high: float) -> bool:
    return high > _DIMMEST_WHITE and 0 <= low < _BRIGHTEST_BLACK * high


def measure_stretch(stack: Stack, *, stretch: bool) -> SensorStretch:
    """Find each source's black and white; with `stretch`, those of raw data from its pixels."""
    nominal = np.array(stack.ranges)
    robust, means = nominal.copy(), nominal.mean(axis=1)
    narrow = np.zeros(len(stack), bool)
    for index, frame in enumerate(stack.samples(SAMPLE_SIDE)):
        low, width = nominal[index, 0], np.ptp(nominal[index])
        luma = frame.luma()
        values = shown(frame, luma)
        if stretch and frame.pixels.dtype != np.uint8:
            # The median drops dead and stuck pixels, however many there are.
            smooth = shown(frame, cv2.medianBlur(luma, 3))
            dark, bright = np.percentile(smooth, [_CLIPPED_PERCENT, 100 - _CLIPPED_PERCENT])
            if bright > dark:
                noise = np.percentile(np.abs(values - smooth), _NOISE_PERCENTILE)
                spare = max(_LEAST_RANGE_OVER_NOISE * noise - (bright - dark), 0) / 2
                values = np.clip(values, dark, bright)
                dark, bright = dark - spare, bright + spare
                robust[index] = low + width * np.array([dark, bright], float)
                is_raw = bright - dark < _NARROW_RANGE and _is_finer_than_8_bits(values)
                narrow[index] = is_raw or stack.sources[index].radiometry is not None
        means[index] = low + width * float(values.mean())
    ranges = np.where(narrow[:, None], robust, nominal)
    messages = tuple(
        f"{source.name} fills only {np.ptp(used) / np.ptp(full):.2%} of its range, so values "
        f"from {used[0]:.6g} to {used[1]:.6g} were stretched; multimodal:stretch=false keeps them"
        for source, used, full, is_narrow in zip(
            stack.sources, ranges, nominal, narrow, strict=True
        )
        # A camera's counts are known to need it.
        if is_narrow and not source.radiometry
    )
    return SensorStretch(
        ranges=_as_ranges(ranges),
        nominal=nominal,
        robust=robust,
        narrow=narrow,
        means=means,
        messages=messages,
    )


def shown(frame: Frame, plane: Array) -> Array:
    """The values of `plane` where the frame has a picture."""
    if frame.coverage is None or not frame.coverage.any():
        return plane.ravel()
    values: Array = plane[frame.coverage > 0]
    return values


def _as_ranges(ranges: Array) -> tuple[Range, ...]:
    return tuple(map(tuple, ranges.tolist()))


def _is_finer_than_8_bits(values: Array) -> bool:
    """An 8-bit picture has nothing but steps to show when stretched, in whatever type it comes."""
    steps = values / GREY_LEVEL
    between = np.abs(steps - np.rint(steps)) > _OFF_STEP
    return bool(between.mean() > 0.5)
