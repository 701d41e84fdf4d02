"""Keeps transparent, NaN and uncovered pixels out of a fusion, for any method."""

import numpy as np

from pixmeld.color import luma_of
from pixmeld.core.arrays import Array, Floats
from pixmeld.core.frame import Frame
from pixmeld.core.stack import Stack
from pixmeld.core.threads import over_strips
from pixmeld.core.values import UNIT, from_unit, type_range


class Gaps:
    """Fills each source's gaps from the others before a fusion, and repairs the result after it."""

    def __init__(self, stack: Stack) -> None:
        self._most: Array | None = None
        if len(stack) == 2 and stack.covered:
            # A camera rig's usual case needs no sums: the whole frame stands in for the other.
            whole, other = sorted(stack, key=lambda frame: frame.coverage is not None)
            self._mean: Array = whole.values()
            self._overlap: Array = other.opacity()[..., None]
        else:
            self._gather(stack)

    def _gather(self, stack: Stack) -> None:
        """In one pass: the mean of what is shown, and each pixel's two greatest coverages."""
        self._mean = np.zeros((*stack.shape, stack.channels), np.float32)
        total = np.zeros(stack.shape, np.float32)
        most, second = np.zeros((2, *stack.shape), np.uint8)
        for frame in stack:
            values, opacity = frame.values(), frame.opacity()
            values *= opacity[..., None]
            self._mean += values
            total += opacity
            coverage = np.uint8(255) if frame.coverage is None else frame.coverage
            np.maximum(second, np.minimum(most, coverage), out=second)
            np.maximum(most, coverage, out=most)
        self._mean /= np.maximum(total, 1e-6, out=total)[..., None]
        self._most = np.maximum(most, 1)
        self._overlap = self._share(second)

    def filled(self, frame: Frame, *, faded: bool = True) -> Frame:
        """`frame` with the mean of the others in its gaps, and its coverage relative to theirs.

        Unless `faded`, the pixels that it covers only in part stay its own.
        """
        if frame.coverage is None:
            return frame
        mean = self._mean if frame.channels > 1 else luma_of(self._mean)[..., None]
        share = self._share(frame.coverage)
        coverage = frame.coverage
        if self._most is not None:
            coverage = np.rint(share[..., 0] * 255).astype(np.uint8)
        if not faded:
            share = np.ceil(share)
        return Frame(_mixed(mean, frame.values(), share), coverage=coverage)

    def restored(self, image: Floats) -> Floats:
        """A pixel that only one source covers is that source's, whatever the method made of it."""
        return _mixed(self._mean, image, self._overlap)

    def _share(self, coverage: Array) -> Array:
        """The opacity on 0..1, relative to the source that covers each pixel best."""
        if self._most is None:
            return self._overlap
        return np.divide(coverage, self._most, dtype=np.float32)[..., None]


def _mixed(base: Floats, other: Floats, share: Floats) -> Floats:
    """`base` moved by `share`, on 0..1, of the way to `other`."""
    mixed = np.empty(np.broadcast_shapes(base.shape, other.shape), np.float32)
    share = np.broadcast_to(share, (*mixed.shape[:2], 1))

    def mix(top: int, bottom: int) -> None:
        rows = slice(top, bottom)
        part = np.subtract(other[rows], base[rows], out=mixed[rows])
        part *= share[rows]
        part += base[rows]

    over_strips(mix, mixed.shape)
    return mixed


def hide_gaps(frame: Frame) -> Frame:
    """For statistics: a source's own mean stands in for what it does not show."""
    if frame.coverage is None or frame.coverage.all():
        return frame
    values, shown = frame.values(), frame.coverage > 0
    values[~shown] = values[shown].mean(axis=0) if shown.any() else 0
    return Frame(values, coverage=frame.coverage)


def mark_empty(image: Array, stack: Stack) -> None:
    """Where no source shows anything: NaN if only that can say so, else what they hide there."""
    empty = np.ones(stack.shape, bool)
    for frame in stack:
        empty &= frame.opacity() == 0
    if image.dtype.kind == "f" and not has_alpha(stack):
        image[empty] = np.nan
    elif empty.any():
        hidden = sum(frame.values()[empty] for frame in stack) / np.float32(len(stack))
        image[empty] = from_unit(np.asarray(hidden)[None], image.dtype, stack.data_range)[0]


def has_alpha(stack: Stack) -> bool:
    """Whether the result gets an alpha channel, as it does if any source has one."""
    return any(source.header.has_alpha for source in stack.sources)


def fused_alpha(stack: Stack) -> Array:
    """The greatest opacity that any source has, as one channel of the result's type."""
    data_range = type_range(stack.dtype) or UNIT
    greatest = None
    for source in stack.sources:
        if not (source.header.has_alpha or source.header.partial):
            alpha = np.full(stack.shape, data_range[1], stack.dtype)
        elif (raster := source.load()).alpha is None or raster.alpha.dtype != stack.dtype:
            opacity = Frame.of_raster(raster, data_range, finite=True).opacity()
            opacity = np.broadcast_to(opacity, stack.shape)[..., None]
            alpha = from_unit(opacity, stack.dtype, data_range)[..., 0]
        elif raster.coverage is None:
            alpha = np.nan_to_num(raster.alpha, posinf=1, neginf=0)
        else:
            alpha = np.where(
                raster.coverage > 0, np.nan_to_num(raster.alpha), stack.dtype.type(data_range[0])
            )
        greatest = alpha if greatest is None else np.maximum(greatest, alpha)
    return np.atleast_3d(np.asarray(greatest))
