"""Keeps transparent, NaN and uncovered pixels out of a fusion, for any method."""

import cv2
import numpy as np

from pixmeld.color import luma_of
from pixmeld.core.arrays import Array, Floats
from pixmeld.core.frame import Frame
from pixmeld.core.sources import Sources
from pixmeld.core.values import UNIT, from_unit, type_range


class Gaps:
    """What the sources show where some of them show nothing."""

    def __init__(self, sources: Sources) -> None:
        self._mean: Array = np.zeros((*sources.shape, sources.channels), np.float32)
        total = np.zeros(sources.shape, np.float32)
        self._most: Array = np.zeros(sources.shape, np.uint8)
        second = self._most.copy()
        for frame in sources:
            values = frame.values()
            if frame.coverage is not None:
                values *= frame.opacity()[..., None]
            self._mean += values
            total += frame.opacity()
            coverage = np.uint8(255) if frame.coverage is None else frame.coverage
            np.maximum(second, np.minimum(self._most, coverage), out=second)
            np.maximum(self._most, coverage, out=self._most)
        self._mean /= np.maximum(total, 1e-6, out=total)[..., None]
        np.maximum(self._most, 1, out=self._most)
        self._overlap = self._share(second)

    def filled(self, frame: Frame) -> Frame:
        """`frame` with the mean of the others in its gaps."""
        if frame.coverage is None:
            return frame
        mean = self._mean if frame.channels > 1 else luma_of(self._mean)[..., None]
        values = _mixed(mean, frame.values(), self._share(frame.coverage))
        return Frame(values, coverage=frame.coverage)

    def restored(self, image: Floats) -> Floats:
        """A pixel that only one source covers is that source's, whatever the method made of it."""
        return _mixed(self._mean, image, self._overlap)

    def _share(self, coverage: Array) -> Array:
        return cv2.divide(coverage, self._most, dtype=cv2.CV_32F)[..., None]


def _mixed(base: Floats, other: Floats, share: Floats) -> Floats:
    mixed = other - base
    mixed *= share
    mixed += base
    return mixed


def hide_gaps(frame: Frame) -> Frame:
    """For statistics: a source's own mean stands in for what it does not show."""
    if frame.coverage is None or frame.coverage.all():
        return frame
    values, shown = frame.values(), frame.coverage > 0
    values[~shown] = values[shown].mean(axis=0) if shown.any() else 0
    return Frame(values, coverage=frame.coverage)


def mark_empty(image: Array, sources: Sources) -> None:
    """Where no source shows anything: NaN if only that can say so, else what they hide there."""
    empty = np.ones(sources.shape, bool)
    for frame in sources:
        empty &= frame.opacity() == 0
    if image.dtype.kind == "f" and not has_alpha(sources):
        image[empty] = np.nan
    elif empty.any():
        hidden = sum(frame.values()[empty] for frame in sources) / np.float32(len(sources))
        image[empty] = from_unit(np.asarray(hidden)[None], image.dtype, sources.span)[0]


def has_alpha(sources: Sources) -> bool:
    return any(item.header.has_alpha for item in sources.items)


def fused_alpha(sources: Sources) -> Array:
    """The greatest opacity that any source has, as one channel of the result's type."""
    span = type_range(sources.dtype) or UNIT
    greatest = None
    for item in sources.items:
        if not (item.header.has_alpha or item.header.partial):
            alpha = np.full(sources.shape, span[1], sources.dtype)
        elif (raster := item.load()).alpha is None or raster.alpha.dtype != sources.dtype:
            opacity = Frame.of_raster(raster, span, finite=True).opacity()
            opacity = np.broadcast_to(opacity, sources.shape)[..., None]
            alpha = from_unit(opacity, sources.dtype, span)[..., 0]
        elif raster.coverage is None:
            alpha = np.nan_to_num(raster.alpha, posinf=1, neginf=0)
        else:
            alpha = np.where(
                raster.coverage > 0, np.nan_to_num(raster.alpha), sources.dtype.type(span[0])
            )
        greatest = alpha if greatest is None else np.maximum(greatest, alpha)
    return np.atleast_3d(np.asarray(greatest))
