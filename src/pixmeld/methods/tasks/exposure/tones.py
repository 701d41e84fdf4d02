"""Compares frames of different exposure, by the curve that takes one's tones to the other's."""

from functools import reduce

import cv2
import numpy as np

from pixmeld.core.arrays import Array, Floats
from pixmeld.core.frame import Frame
from pixmeld.core.values import from_unit

_LEVELS = np.arange(256)
_SMOOTHING = 6
"""In grey levels: the reach of the filter that takes a histogram's ripples out of a curve."""
_CAST_SMOOTHING = 60
"""The same for how the channels' curves differ, which a change of white balance does smoothly."""
_STEEPEST_SHOULDER = 2.5
"""The greatest slope, above mid-grey, of one channel's curve to a darker frame."""
_NEIGHBOURS = np.ones((3, 3), np.uint8)
_HISTOGRAM_PIXELS = 50_000
"""About this many fill a histogram of 256 levels evenly enough."""


class Thumbnail:
    """A frame's preview in 8 bits, reduced by `step`, and smoothed against noise."""

    def __init__(self, preview: Frame, channels: int, step: int) -> None:
        pixels = preview.pixels
        if pixels.dtype != np.uint8 or (preview.gain, preview.offset) != (1 / 255, 0):
            pixels = from_unit(preview.values(), np.dtype(np.uint8), (0, 255))
        planes = (_reduced(pixels[..., c % preview.channels], step) for c in range(channels))
        self.planes: list[Array] = [cv2.GaussianBlur(plane, (3, 3), 0) for plane in planes]
        self.bounds = [(cv2.erode(p, _NEIGHBOURS), cv2.dilate(p, _NEIGHBOURS)) for p in self.planes]
        """The least and greatest level around each pixel: an edge may be off by one."""
        self.samples = [_sampled(plane) for plane in self.planes]
        """For histograms."""
        self.shown: Array = np.ones(self.planes[0].shape, bool)
        if preview.coverage is not None:
            self.shown = cv2.erode(_reduced(preview.coverage, step), _NEIGHBOURS) > 0
        self.brightest: Array = reduce(np.maximum, self.planes)
        """The greatest channel of each pixel, which is the first to clip."""
        self.level = sum(cv2.mean(plane, self.shown.view(np.uint8))[0] for plane in self.planes)
        """Orders the frames from dark to bright."""


def _reduced(plane: Array, step: int) -> Array:
    """The means of whole squares of `step` pixels."""
    height, width = (side // step for side in plane.shape)
    whole = np.ascontiguousarray(plane[: height * step, : width * step])
    return cv2.resize(whole, (width, height), interpolation=cv2.INTER_AREA) if step > 1 else whole


def _sampled(plane: Array) -> Array:
    """Evenly spread pixels of a mask or an 8-bit plane, in 8 bits."""
    step = max(1, round((plane.size / _HISTOGRAM_PIXELS) ** 0.5))
    return np.ascontiguousarray(plane[::step, ::step]).view(np.uint8)


def tone_curves(source: Thumbnail, target: Thumbnail, still: Array) -> Floats:
    """Channels × 256: the level in `target` of each level in `source`, by histogram matching.

    Only the pixels where `still` is true count, if there are any that both frames show.
    """
    shown = _sampled(source.shown & target.shown)
    counted: Array = shown & _sampled(still)
    counted = counted if 4 * np.count_nonzero(counted) > np.count_nonzero(shown) else shown
    curves = []
    for samples in zip(source.samples, target.samples, strict=True):
        # The small count gives levels that do not occur a rank, in their order.
        own, other = (
            cv2.calcHist([plane], [0], counted, [256], [0, 256]).ravel() + np.float64(1e-3)
            for plane in samples
        )
        ranks = np.cumsum(own) - own / 2
        curves.append(np.interp(ranks, np.cumsum(other) - other / 2, _LEVELS))
    return _smoothed(np.array(curves), _SMOOTHING)


def painting_curves(donor: Thumbnail, target: Thumbnail, still: Array) -> tuple[Floats, Floats]:
    """As `tone_curves`, without the quirks that would paint false colours; and what that took off.

    Near white a frame's channels clip one by one, and steep curves would pull them apart. So the
    steep part is returned as one more curve, to be added to all channels alike.
    """
    matched = tone_curves(donor, target, still)
    steps = np.diff(matched, prepend=np.float32(0))
    if donor.level > target.level:
        np.minimum(steps[:, 128:], _STEEPEST_SHOULDER, out=steps[:, 128:])
    curves = np.cumsum(steps, axis=1)
    common = curves.mean(axis=0, keepdims=True)
    shoulder = np.maximum(matched.mean(axis=0, keepdims=True) - common, 0)
    return common + _smoothed(curves - common, _CAST_SMOOTHING), shoulder


def _smoothed(curves: Array, reach: int) -> Floats:
    # Continued in a straight line, so that the ends stay where they are.
    padded = np.pad(curves, [(0, 0), (reach, reach)], "reflect", reflect_type="odd")
    return cv2.GaussianBlur(padded, (2 * reach + 1, 1), 0)[:, reach:-reach].astype(np.float32)


def disagreement(first: Thumbnail, second: Thumbnail, still: Array) -> Array:
    """By how many grey levels each pixel differs, beyond what the exposures explain.

    Each frame is brought to the other's tones, and the lesser difference counts: a clipped pixel
    cannot predict the other frame, but is itself predicted well. `still` is as for `tone_curves`.
    """
    there, back = (
        np.rint(tone_curves(*pair, still)).astype(np.uint8)
        for pair in ((first, second), (second, first))
    )
    misses = [
        cv2.min(
            _beyond(cv2.LUT(first.planes[c], there[c]), *second.bounds[c]),
            _beyond(cv2.LUT(second.planes[c], back[c]), *first.bounds[c]),
        )
        for c in range(len(there))
    ]
    # A camera mixes the channels of vivid colours, which upsets one curve: take the second worst.
    worst, second_worst = misses[0], np.zeros_like(misses[0]) if misses[1:] else misses[0]
    for miss in misses[1:]:
        worst, second_worst = cv2.max(worst, miss), cv2.max(second_worst, cv2.min(worst, miss))
    return np.asarray(second_worst * (first.shown & second.shown))


def _beyond(plane: Array, low: Array, high: Array) -> Array:
    """How far `plane` lies outside its bounds. OpenCV's subtraction stops at 0."""
    return cv2.max(cv2.subtract(low, plane), cv2.subtract(plane, high))
