"""Keeps transparent, NaN and uncovered pixels out of a fusion, for any method."""

import numpy as np

from pixmeld.color import luma_of
from pixmeld.core.arrays import Array, Floats
from pixmeld.core.frame import Frame
from pixmeld.core.sources import Sources
from pixmeld.core.values import UNIT, from_unit, to_unit, type_range


class Gaps:
    """What the sources show where some of them show nothing."""

    def __init__(self, sources: Sources) -> None:
        shape = (*sources.shape, sources.channels)
        visible, hidden = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        total, most, second = np.zeros((3, *sources.shape, 1), np.float32)
        for frame in sources:
            values, weight = frame.values(), _weight(frame)
            visible += values * weight
            hidden += values
            total += weight
            np.maximum(second, np.minimum(most, weight), out=second)
            np.maximum(most, weight, out=most)
        self.empty: Array = total[..., 0] == 0
        """Where no source shows anything."""
        self._most = np.maximum(most, 1)
        self._overlap: Array = second / self._most
        self._mean: Array = visible / np.maximum(total, 1)
        self._hidden = hidden[self.empty] / len(sources)

    def filled(self, frame: Frame) -> Frame:
        """`frame` with the mean of the others in its gaps."""
        if frame.coverage is None:
            return frame
        mean = self._mean if frame.channels > 1 else luma_of(self._mean)[..., None]
        return Frame(mean + (frame.values() - mean) * (_weight(frame) / self._most))

    def restore(self, image: Floats) -> Floats:
        """A pixel that only one source covers is that source's, whatever the method made of it."""
        return self._mean + (image - self._mean) * self._overlap

    def mark_empty(self, image: Array, sources: Sources) -> None:
        """NaN where that is the only way to say so; otherwise whatever the sources hide there."""
        if image.dtype.kind == "f" and not has_alpha(sources):
            image[self.empty] = np.nan
        elif self._hidden.size:
            image[self.empty] = from_unit(self._hidden[None], image.dtype, sources.span)[0]


def _weight(frame: Frame) -> Floats:
    coverage = np.full((1, 1), 255) if frame.coverage is None else frame.coverage
    return coverage[..., None].astype(np.float32)


def has_alpha(sources: Sources) -> bool:
    return any(item.header.has_alpha for item in sources.items)


def fused_alpha(sources: Sources) -> Array:
    """The greatest opacity that any source has, as one channel of the result's type."""
    opacity = np.full(sources.shape, sources.covered, np.float32)
    for item in () if sources.covered else sources.items:
        raster = item.load()
        own = np.ones(sources.shape, np.float32)
        if raster.alpha is not None:
            own = to_unit(raster.alpha, type_range(raster.alpha.dtype) or UNIT)
        if raster.coverage is not None:
            own *= raster.coverage / np.float32(255)
        np.fmax(opacity, own, out=opacity)
    return from_unit(opacity[..., None], sources.dtype, type_range(sources.dtype) or UNIT)
