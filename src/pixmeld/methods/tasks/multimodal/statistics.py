"""What multimodal fusion needs to know of the whole images, and how that is steadied in video."""

from dataclasses import dataclass, replace
from typing import Self

import cv2
import numpy as np

from pixmeld.core.arrays import GREY_LEVEL, Array
from pixmeld.core.frame import Frame
from pixmeld.core.stack import Stack
from pixmeld.core.values import Range
from pixmeld.methods.base import Statistics, Stretch
from pixmeld.methods.steady import eased

# In pixels: enough for means, percentiles and correlations.
_SAMPLE_SIDE = 192
# The most that 14-bit counts can fill of 16 bits.
_NARROW_RANGE = 0.25
# Of the pixels at each end, which a stretch gives up.
_CLIPPED_PERCENT = 0.1
# A stretched range spans this many times the grain, or a blank wall would come out as snow.
_LEAST_RANGE_OVER_NOISE = 16
# Matching the level of another source may cost this much contrast, and no more.
_LEAST_MATCHING_GAIN = 0.55
# A gap of less than this share of the picture, such as a thin border, makes less of a box.
_BOX_SHARE = 0.2
# Statistics follow the scene over about ten frames: slower than flicker, quicker than a pan.
_VIDEO_RATE = 0.1
# A greater jump in a source's mean is a cut, which is followed at once.
_CUT = 0.15
# So is a raw range that grows this many times, as when the shutter opens.
_OPENING = 3


@dataclass(frozen=True, kw_only=True)
class SensorStretch(Stretch):
    """The sources' ranges and what they were made from. The first axis is the source."""

    nominal: Array
    """The stored values of black and white that the type or the user gives."""
    robust: Array
    """The stored values between which nearly all pixels lie."""
    narrow: Array
    """Which sources fill so little of `nominal` that `robust` is used instead."""
    output_ranges: Array
    """Where black and white should fall, on 0..1: see `_output_ranges`."""
    means: Array
    """The mean stored value."""

    def steadied(self, previous: Self) -> Self:
        narrow = previous.narrow | self.narrow
        widths = np.ptp(np.where(narrow[:, None], previous.robust, self.nominal), axis=1)
        cut = np.abs(self.means - previous.means) > _CUT * widths
        opened = np.ptp(self.robust, axis=1) > _OPENING * widths
        if np.where(narrow, opened, cut).any():
            return self
        slow = eased(previous, self, _VIDEO_RATE, "nominal", "robust", "means", "output_ranges")
        ranges = _widened(np.where(narrow[:, None], slow.robust, slow.nominal), slow.output_ranges)
        # Shifting each source to its recent mean cancels a camera's gain control and shutter drift.
        ranges += (self.means - slow.means)[:, None]
        return replace(slow, ranges=_as_ranges(ranges), narrow=narrow)


@dataclass(frozen=True)
class SensorStatistics(Statistics):
    """What the blend needs to know of the stretched sources, on 0..1."""

    means: Array
    """The mean of each source."""
    independence: float
    """1 minus the mean squared correlation of pairs of sources: 0 if they show the same."""
    feather_levels: float
    """Over how many pyramid levels a narrower view takes on the others' shading at its edge."""
    warmth: Array | None
    """For the tint: the thermal source's median and its hottest value, outliers aside."""

    def steadied(self, previous: Self) -> Self:
        cut = np.abs(self.means - previous.means).max() > _CUT
        return self if cut else eased(previous, self, _VIDEO_RATE)


def measure_stretch(stack: Stack, *, stretch: bool) -> SensorStretch:
    """Find each source's black and white; with `stretch`, those of raw data from its pixels."""
    nominal = np.array(stack.ranges)
    robust, means = nominal.copy(), nominal.mean(axis=1)
    narrow = np.zeros(len(stack), bool)
    frames = list(stack.samples(_SAMPLE_SIDE))
    for index, frame in enumerate(frames):
        low, width = nominal[index, 0], np.ptp(nominal[index])
        luma = frame.luma()
        values = _shown(frame, luma)
        if stretch and frame.pixels.dtype != np.uint8:
            # The median drops dead and stuck pixels, however many there are.
            smooth = _shown(frame, cv2.medianBlur(luma, 3))
            dark, bright = np.percentile(smooth, [_CLIPPED_PERCENT, 100 - _CLIPPED_PERCENT])
            if bright > dark:
                noise = np.percentile(np.abs(values - smooth), 75)
                spare = max(_LEAST_RANGE_OVER_NOISE * noise - (bright - dark), 0) / 2
                values = np.clip(values, dark, bright)
                dark, bright = dark - spare, bright + spare
                robust[index] = low + width * np.array([dark, bright], float)
                narrow[index] = bright - dark < _NARROW_RANGE and _is_finer_than_8_bits(values)
        means[index] = low + width * float(values.mean())
    ranges = np.where(narrow[:, None], robust, nominal)
    messages = tuple(
        f"{name} fills only {np.ptp(used) / np.ptp(full):.2%} of its range, so values from "
        f"{used[0]:.6g} to {used[1]:.6g} were stretched; multimodal:stretch=false keeps them"
        for name, used, full, is_narrow in zip(stack.names, ranges, nominal, narrow, strict=True)
        if is_narrow
    )
    output_ranges = _output_ranges(
        frames, (ranges - nominal[:, :1]) / np.ptp(nominal, axis=1, keepdims=True)
    )
    return SensorStretch(
        ranges=_as_ranges(_widened(ranges, output_ranges)),
        nominal=nominal,
        robust=robust,
        narrow=narrow,
        output_ranges=output_ranges,
        means=means,
        messages=messages,
    )


def _as_ranges(ranges: Array) -> tuple[Range, ...]:
    return tuple(map(tuple, ranges.tolist()))


def _output_ranges(frames: list[Frame], ranges: Array) -> Array:
    """Where each source's black and white should fall, on 0..1.

    A source that covers part of the picture is brought to the level of one that covers it all,
    or its field of view would show as a dark or bright box.
    """
    output_ranges = np.tile([0.0, 1.0], (len(frames), 1))
    whole = [i for i, frame in enumerate(frames) if frame.coverage is None]
    for index, frame in enumerate(frames):
        if frame.coverage is None or not whole:
            continue
        own, *others = (
            (np.median(_shown(frame, frames[i].luma())) - ranges[i, 0]) / np.ptp(ranges[i])
            for i in (index, *whole)
        )
        own, level = np.clip([own, np.mean(others)], 0.01, 0.99)
        gain = np.clip(min(level / own, (1 - level) / (1 - own)), _LEAST_MATCHING_GAIN, 1)
        black = np.clip(level - gain * own, 0, 1 - gain)
        need = min(1, (1 - frame.opacity().mean()) / _BOX_SHARE)
        output_ranges[index] += need * np.array([black, black + gain - 1])
    return output_ranges


def _widened(ranges: Array, output_ranges: Array) -> Array:
    """The stored values for 0 and 1 under which `ranges` fall on `output_ranges`."""
    widths = np.diff(ranges) / np.diff(output_ranges)
    blacks = ranges[:, :1] - output_ranges[:, :1] * widths
    return np.hstack([blacks, blacks + widths])


def _is_finer_than_8_bits(values: Array) -> bool:
    """An 8-bit picture has nothing but steps to show when stretched, in whatever type it comes."""
    steps = values / GREY_LEVEL
    between = np.abs(steps - np.rint(steps)) > 0.01
    return bool(between.mean() > 0.5)


def measure_scene(stack: Stack, thermal: int | None, feather_levels: int) -> SensorStatistics:
    """Each source's mean, how little the sources have in common, and what counts as warm."""
    frames = list(stack.samples(_SAMPLE_SIDE))
    planes = np.clip([frame.luma() for frame in frames], 0, 1)
    means = np.array([_shown(f, plane).mean() for f, plane in zip(frames, planes, strict=True)])
    deviations = planes.reshape(len(planes), -1) - means[:, None].astype(float)
    products = np.einsum("ik,jk->ij", deviations, deviations)
    spreads = np.sqrt(np.diag(products)) + 1e-9
    correlations = (products / np.outer(spreads, spreads))[np.triu_indices(len(planes), 1)]
    independence = float(1 - np.mean(np.maximum(correlations, 0) ** 2))
    warmth = None
    if thermal is not None:
        warmth = np.percentile(_shown(frames[thermal], planes[thermal]), [50, 99.9])
    return SensorStatistics(means, independence, float(feather_levels), warmth)


def _shown(frame: Frame, plane: Array) -> Array:
    """The values of `plane` where the frame has a picture."""
    if frame.coverage is None or not frame.coverage.any():
        return plane.ravel()
    shown: Array = plane[frame.coverage > 0]
    return shown
