"""A source seen through a matrix, resampled when it is read."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np

from pixmeld._native import registration as kernels
from pixmeld.core.arrays import Array, Floats, Shape, Window
from pixmeld.core.source import Kept, Raster, Source
from pixmeld.core.threads import over_strips, parallel_map
from pixmeld.core.values import (
    KERNEL_TYPES,
    UNIT,
    Range,
    common_range,
    extremes,
    from_unit,
    to_unit,
    type_range,
)
from pixmeld.registration import geometry
from pixmeld.registration.geometry import Matrix

_BEFORE, _AFTER = 2, 5
"""The margins that the kernel reads around a position."""
_TILE = (128, 1024)
_STRIP_BYTES = 256 << 20
_SHORTEST_RUN = 16


@functools.cache
def interpolation_weights(enlarging: bool) -> Floats:
    """Six taps for each 256th of a pixel.

    Lanczos keeps the finest detail. Enlarged, its ripples would show, so Catmull–Rom takes over.
    """
    t = np.abs(np.arange(256)[:, None] / 256 - np.arange(-2, 4))
    if enlarging:
        weights = np.where(t < 1, (1.5 * t - 2.5) * t * t + 1, -0.5 * (t - 1) * (t - 2) ** 2)
        weights[t >= 2] = 0
    else:
        weights = np.round(np.sinc(t) * np.sinc(t / 3), 12)
    return np.asarray(weights / weights.sum(1, keepdims=True), np.float32)


@dataclass(frozen=True, eq=False)
class Warp:
    """Takes pictures of the shape `source` into a frame of the shape `output`."""

    matrix: Matrix
    source: Shape
    output: Shape
    feather: float = 0.0
    """The share of the source's shorter side over which its coverage fades at an edge."""
    reused: bool = False
    """Whether it serves one frame after another, so that its coverage is worth keeping."""

    @property
    def moves(self) -> bool:
        return self.source != self.output or not np.array_equal(self.matrix, np.eye(3))

    @property
    def whole(self) -> Window:
        return slice(0, self.output[0]), slice(0, self.output[1])

    @functools.cached_property
    def backward(self) -> Matrix:
        return geometry.inverse(self.matrix)

    @functools.cached_property
    def scale(self) -> float:
        return geometry.magnification(self.matrix, self.source)

    @functools.cached_property
    def gaps(self) -> Array:
        """How far the output reaches beyond the source's left, top, right and bottom edges."""
        reach = geometry.project(self.backward, geometry.corners(self.output))
        beyond = np.concatenate([-reach.min(0), reach.max(0) + 1 - self.source[::-1]]) - 0.5
        return np.where(beyond > 1e-6, beyond, 0)

    @property
    def _blur(self) -> float:
        """The σ that keeps a reduced picture from aliasing."""
        return 0.5 * math.sqrt(self.scale**-2 - 1) if self.scale < 0.8 else 0

    def needs(self, window: Window) -> Window:
        """The part of the source that a window of the output is made from."""
        rows, columns = window
        size = rows.stop - rows.start, columns.stop - columns.start
        points = geometry.corners(size) + np.array([columns.start, rows.start])
        reach = np.clip(
            geometry.project(self.backward, points), 0, np.subtract(self.source[::-1], 1)
        )
        margin = 4 + math.ceil(3 * self._blur)
        left, top = np.maximum(reach.min(0).astype(int) - margin, 0).tolist()
        right, bottom = np.minimum(
            reach.max(0).astype(int) + margin + 1, self.source[::-1]
        ).tolist()
        return slice(top, bottom), slice(left, right)

    def coverage(self, window: Window) -> Array | None:
        return self._kept_coverage if self.reused and window == self.whole else self._cover(window)

    @functools.cached_property
    def _kept_coverage(self) -> Array | None:
        return self._cover(self.whole)

    def _cover(self, window: Window) -> Array | None:
        if not self.gaps.any():
            return None
        rows, columns = window
        # A narrow gap gets a narrow fade, and a side without a gap none.
        widths = np.maximum(np.minimum(4 * self.gaps, self.feather * min(self.source)), 1e-6)
        edges = (
            np.array([0, 0, *self.source[::-1]]) - 0.5 + ~(self.gaps > 0) * np.array([-1, -1, 1, 1])
        )
        out = np.empty((rows.stop - rows.start, columns.stop - columns.start), np.uint8)
        slopes = np.array([1, 1, -1, -1]) / widths
        settings = self.backward.ravel().tolist(), edges.tolist(), slopes.tolist()
        over_strips(kernels.cover, out.shape, *settings, out, (columns.start, rows.start))
        return out

    def resample(self, pixels: Array, held: Window, window: Window) -> Array:
        """A window of the output, from `pixels`, which are the part `held` of the source."""
        if pixels.dtype not in KERNEL_TYPES:
            low, high = extremes(pixels)[0]
            # With room for the overshoot at edges.
            room = max(high / 2 - low / 2, 0) or max(abs(low), 1)
            span = UNIT if pixels.dtype.kind == "b" or low > high else (low - room, high + room)
            unit = self.resample(to_unit(pixels, span), held, window)
            return from_unit(unit, pixels.dtype, span)
        channels = pixels.shape[2]
        if channels not in (1, 3):
            return np.dstack(
                [self.resample(pixels[..., c, None], held, window) for c in range(channels)]
            )
        rows, columns = window
        out = np.empty(
            (rows.stop - rows.start, columns.stop - columns.start, channels), pixels.dtype
        )

        def fill(tile: Window) -> None:
            part = self.needs(tile)
            padded = self._padded(pixels[_within(part, held)])
            target = out[_within(tile, window)]
            piece = np.empty_like(target)
            kernels.warp(
                padded,
                (part[1].start, part[0].start),
                self.backward.ravel().tolist(),
                interpolation_weights(self.scale > 1.5),
                piece,
                (tile[1].start, tile[0].start),
            )
            target[...] = piece

        parallel_map(fill, itertools.product(_split(rows, _TILE[0]), _split(columns, _TILE[1])))
        return out

    def _padded(self, pixels: Array) -> Floats:
        part: Array = pixels
        if self._blur:
            size = (2 * math.ceil(3 * self._blur) + 1,) * 2
            part = cv2.GaussianBlur(pixels.astype(np.float32), size, self._blur)
        part = cv2.copyMakeBorder(part, _BEFORE, _AFTER, _BEFORE, _AFTER, cv2.BORDER_REPLICATE)
        return np.atleast_3d(part.astype(np.float32, copy=False))


def _split(span: slice, step: int) -> list[slice]:
    return [slice(at, min(at + step, span.stop)) for at in range(span.start, span.stop, step)]


def _within(inner: Window, outer: Window) -> Window:
    rows, columns = (
        slice(i.start - o.start, i.stop - o.start) for i, o in zip(inner, outer, strict=True)
    )
    return rows, columns


class Warped(Source):
    """Where the original does not reach, its edge continues and the coverage is 0."""

    def __init__(self, source: Source, warp: Warp) -> None:
        self.name, self.path = source.name, source.path
        partial = source.header.partial or bool(warp.gaps.any())
        extended = not source.header.partial
        self.header = replace(source.header, shape=warp.output, partial=partial, extended=extended)
        self._source, self._warp = source, warp
        self._limits: Range | None = None

    def load(self) -> Raster:
        source, (height, width) = self._source, self._warp.source
        # Whoever reads this twice keeps the warped pixels, so the original's can go.
        raster = source.take() if isinstance(source, Kept) else source.load()
        held = slice(0, height), slice(0, width)
        return self._within_limits(self._resample(raster, held, self._warp.whole), [raster])

    def load_window(self, window: Window) -> Raster:
        held = self._warp.needs(window)
        moved = self._resample(self._source.load_window(held), held, window)
        return self._within_limits(moved, self._source.strips())

    def strips(self) -> Iterator[Raster]:
        rows, columns = self._warp.whole
        step = max(1, _STRIP_BYTES * rows.stop // self.header.nbytes)
        if step >= rows.stop:
            yield self.load()
        else:
            yield from (self.load_window((part, columns)) for part in _split(rows, step))

    def strips_with(self, rows: Array) -> Iterator[tuple[int, Raster]]:
        """A sample in blocks needs a fraction of the rows, so only those are resampled."""
        runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
        if len(runs[0]) < _SHORTEST_RUN or self.header.nbytes > _STRIP_BYTES:
            yield from super().strips_with(rows)
            return
        raster = self._source.load()
        for run in runs:
            window = slice(int(run[0]), int(run[-1]) + 1), self._warp.whole[1]
            held = self._warp.needs(window)
            moved = self._resample(raster[held], held, window)
            yield window[0].start, self._within_limits(moved, [raster])

    def _within_limits(self, moved: Raster, original: Iterable[Raster]) -> Raster:
        """Without the filter's overshoot, which would pass for a wider range."""
        if self.header.dtype.itemsize > 1:
            self._limits = self._limits or _limits(original, self.header.dtype)
            pixels, (low, high) = moved.pixels, self._limits
            np.clip(pixels, pixels.dtype.type(low), pixels.dtype.type(high), out=pixels)
        return moved

    def _resample(self, raster: Raster, held: Window, window: Window) -> Raster:
        def moved(values: Array) -> Array:
            result = self._warp.resample(np.atleast_3d(values), held, window)
            return result if values.ndim == 3 else result[..., 0]

        coverage, hidden = self._warp.coverage(window), _hidden(raster)
        alpha = None if raster.alpha is None else moved(raster.alpha)
        if raster.coverage is not None:
            own = moved(raster.coverage)
            coverage = own if coverage is None else np.minimum(own, coverage)
        if hidden is None:
            return Raster(moved(raster.pixels), alpha, coverage)
        # Only what takes part is interpolated, so that holes neither grow nor bleed.
        dtype = raster.pixels.dtype
        shown = 1 - moved(hidden.astype(np.float32))
        sums = moved(
            np.where(hidden[..., None], 0, raster.pixels).astype(np.result_type(dtype, "f4"))
        )
        pixels = sums / np.maximum(shown, 0.5)[..., None]
        lost = shown < 0.5
        if dtype.kind == "f":
            pixels[lost] = np.nan
        else:
            pixels = np.clip(
                np.floor(pixels + np.float64(0.5)), *type_range(dtype) or (-np.inf, np.inf)
            )
        alpha, coverage = (mask if mask is None else mask * ~lost for mask in (alpha, coverage))
        return Raster(pixels.astype(dtype), alpha, coverage)


def _limits(strips: Iterable[Raster], dtype: np.dtype[Any]) -> Range:
    """12 bits stay within 12 bits, and floats within 0..1 or else their own extremes."""
    found = []
    for strip in strips:
        hidden = _hidden(strip)
        shown = strip.pixels if hidden is None else strip.pixels[~hidden][None]
        if shown.size:
            found.append((shown.min().item(), shown.max().item()))
    low, high = common_range(found or [UNIT])
    return (0, 2 ** max(8, int(high).bit_length()) - 1) if dtype == np.uint16 else (low, high)


def _hidden(raster: Raster) -> Array | None:
    """The pixels that take no part, if there are any."""
    masks = [mask == 0 for mask in (raster.alpha, raster.coverage) if mask is not None]
    if raster.pixels.dtype.kind == "f" and not extremes(raster.pixels)[1]:
        masks.append(~np.isfinite(raster.pixels).all(axis=2))
    hidden = np.any(masks, axis=0)
    return np.asarray(hidden) if hidden.any() else None
