"""A source seen through a matrix, resampled when it is read."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import cv2
import numpy as np

from pixmeld._native import registration as kernels
from pixmeld._native import scanline
from pixmeld.core import sampling
from pixmeld.core.alignment import Alignment
from pixmeld.core.arrays import (
    Array,
    Floats,
    Shape,
    Window,
    whole_window,
    window_shape,
    window_within,
)
from pixmeld.core.cache import Cached
from pixmeld.core.source import Raster, Source, View
from pixmeld.core.stack import Stack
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
_GENTLE = 0.07
"""The scanline kernel takes warps whose displacement changes by less than this per pixel."""
_STRIP_BYTES = 256 << 20
_FEATHERS = {"focus": 0.01, "exposure": 0.1, "multimodal": 0.1}
"""For each kind of scene, how gently a source ends: frames of a stack differ least in tone."""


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


@functools.cache
def lanczos_cubics() -> list[list[float]]:
    """The first three Lanczos taps, as a straight line plus t (1 − t) times a cubic in t − ½.

    That is within 1e-3 of the table, exact at whole pixels, and needs no look-up.
    """
    t = np.arange(256)[:, None] / 256
    beyond_line = interpolation_weights(False)[:, :3] - (1 - t) * [0, 0, 1]
    basis = t * (1 - t) * (t - 0.5) ** np.arange(4)
    cubics: list[list[float]] = np.linalg.lstsq(basis, beyond_line)[0].T.tolist()
    return cubics


@dataclass(frozen=True, eq=False)
class MatrixWarp:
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
        """Whether it changes the source at all."""
        return self.source != self.output or not np.array_equal(self.matrix, np.eye(3))

    def applied(self, source: Source) -> Source:
        """`source` as it lies in the output, resampled when it is read."""
        return Warped(source, self) if self.moves else source

    def reduced(self, source_factor: int, output_factor: int) -> Self:
        """The same warp between previews."""
        return replace(
            self,
            matrix=geometry.zoom(1 / output_factor) @ self.matrix @ geometry.zoom(source_factor),
            source=(self.source[0] // source_factor, self.source[1] // source_factor),
            output=(self.output[0] // output_factor, self.output[1] // output_factor),
        )

    def for_reuse(self) -> Self:
        """A copy that keeps its coverage from one frame to the next."""
        return replace(self, reused=True)

    @property
    def whole(self) -> Window:
        """The window that covers the output."""
        return whole_window(self.output)

    @functools.cached_property
    def backward(self) -> Matrix:
        """From the output's (x, y, 1) to the source's."""
        return geometry.inverse(self.matrix)

    @functools.cached_property
    def scale(self) -> float:
        """How much the middle of the source is enlarged."""
        return geometry.magnification(self.matrix, self.source)

    @functools.cached_property
    def gaps(self) -> Array:
        """How far the output reaches beyond the source's left, top, right and bottom edges."""
        reach = geometry.project(self.backward, geometry.corners(self.output))
        beyond = np.concatenate([-reach.min(0), reach.max(0) + 1 - self.source[::-1]]) - 0.5
        return np.where(beyond > 1e-6, beyond, 0)

    @property
    def leaves_gaps(self) -> bool:
        """Whether some of the output is not covered."""
        return bool(self.gaps.any())

    @functools.cached_property
    def _is_gentle(self) -> bool:
        """Whether it is nearly a shift everywhere, which resamples several times as fast."""
        corners = geometry.corners(self.output)
        steps = (geometry.project(self.backward, corners + step) - step for step in np.eye(2))
        return bool(np.abs(list(steps) - geometry.project(self.backward, corners)).max() < _GENTLE)

    @property
    def _blur(self) -> float:
        """The σ that keeps a reduced picture from aliasing."""
        return 0.5 * math.sqrt(self.scale**-2 - 1) if self.scale < 0.8 else 0

    def needs(self, window: Window) -> Window:
        """The part of the source that a window of the output is made from."""
        rows, columns = window
        points = geometry.corners(window_shape(window)) + np.array([columns.start, rows.start])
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
        """How fully the source covers a window of the output, to 255; `None` if it has no gap."""
        return self._kept_coverage if self.reused and window == self.whole else self.cover(window)

    @functools.cached_property
    def _kept_coverage(self) -> Array | None:
        return self.cover(self.whole)

    def cover(self, window: Window) -> Array | None:
        """As `coverage`, but always computed afresh."""
        if not self.leaves_gaps:
            return None
        rows, columns = window
        # A narrow gap gets a narrow fade, and a side without a gap none.
        widths = np.maximum(np.minimum(4 * self.gaps, self.feather * min(self.source)), 1e-6)
        edges = (
            np.array([0, 0, *self.source[::-1]]) - 0.5 + ~(self.gaps > 0) * np.array([-1, -1, 1, 1])
        )
        out = np.empty(window_shape(window), np.uint8)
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
            data_range = (
                UNIT if pixels.dtype.kind == "b" or low > high else (low - room, high + room)
            )
            unit = self.resample(to_unit(pixels, data_range), held, window)
            return from_unit(unit, pixels.dtype, data_range)
        channels = pixels.shape[2]
        if channels not in (1, 3):
            return np.dstack(
                [self.resample(pixels[..., c, None], held, window) for c in range(channels)]
            )
        out = np.empty((*window_shape(window), channels), pixels.dtype)
        self.fill(out, pixels, held, window)
        return out

    def fill(self, out: Array, pixels: Array, held: Window, window: Window) -> None:
        """As `resample`, into `out`, for one or three channels of a type that kernels take."""
        rows, columns = window
        if self._is_gentle:
            given = np.require(pixels, requirements=("C", "A")), (held[1].start, held[0].start)
            settings = self.backward.ravel().tolist(), lanczos_cubics()
            start = columns.start, rows.start
            over_strips(scanline.warp, out.shape, *given, *settings, out, start)
            return

        def fill_tile(tile: Window) -> None:
            part = self.needs(tile)
            padded = self._padded(pixels[window_within(part, held)])
            target = out[window_within(tile, window)]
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

        parallel_map(fill_tile, tiles_of(window, _TILE))

    def _padded(self, pixels: Array) -> Floats:
        part: Array = pixels
        if self._blur:
            size = (2 * math.ceil(3 * self._blur) + 1,) * 2
            part = cv2.GaussianBlur(pixels.astype(np.float32), size, self._blur)
        part = cv2.copyMakeBorder(part, _BEFORE, _AFTER, _BEFORE, _AFTER, cv2.BORDER_REPLICATE)
        return np.atleast_3d(part.astype(np.float32, copy=False))


def tiles_of(window: Window, size: Shape) -> Iterable[Window]:
    """A window in pieces of at most `size`."""
    return itertools.product(_split(window[0], size[0]), _split(window[1], size[1]))


def _split(lines: slice, step: int) -> list[slice]:
    return [slice(at, min(at + step, lines.stop)) for at in range(lines.start, lines.stop, step)]


def warps_of(
    sources: Sequence[Source], matrices: Sequence[Matrix | None], shape: Shape, kind: str
) -> tuple[MatrixWarp | None, ...]:
    """The warp of each source into an output of `shape`; `None` where it has no matrix."""
    return tuple(
        None if m is None else MatrixWarp(np.array(m), source.header.shape, shape, _FEATHERS[kind])
        for source, m in zip(sources, matrices, strict=True)
    )


def alignment_of(
    stack: Stack, matrices: Sequence[Matrix | None], shape: Shape, messages: Iterable[str]
) -> Alignment:
    """From a matrix for each source in use. Those that the stack has skipped stay skipped."""
    kind, by_position = (
        stack.kind or "multimodal",
        dict(zip(stack.positions, matrices, strict=True)),
    )
    matrices = [by_position.get(position) for position in range(len(stack.originals))]
    return Alignment(kind, shape, warps_of(stack.originals, matrices, shape, kind), tuple(messages))


def largest(sources: Sequence[Source]) -> int:
    """The index of the source that gives its frame to other sensors; the first on a tie."""
    areas = [math.prod(source.header.shape) for source in sources]
    return areas.index(max(areas))


class Warped(View):
    """Where the original does not reach, its edge continues and the coverage is 0."""

    def __init__(self, source: Source, warp: MatrixWarp) -> None:
        partial = source.header.partial or warp.leaves_gaps
        super().__init__(source, shape=warp.output, partial=partial)
        self._warp = warp
        self._limits: Range | None = None

    def load(self) -> Raster:
        source, warp = self._source, self._warp
        # Whoever reads this twice keeps the warped pixels, so the original's can go.
        raster = source.take() if isinstance(source, Cached) else source.load()
        moved = _resampled(warp, raster, whole_window(warp.source), warp.whole)
        return self._within_limits(moved, [raster])

    def load_window(self, window: Window) -> Raster:
        held = self._warp.needs(window)
        moved = _resampled(self._warp, self._source.load_window(held), held, window)
        return self._within_limits(moved, self._source.strips())

    def strips(self) -> Iterator[Raster]:
        rows, columns = self._warp.whole
        step = max(1, _STRIP_BYTES * rows.stop // self.header.nbytes)
        if step >= rows.stop:
            yield self.load()
        else:
            yield from (self.load_window((part, columns)) for part in _split(rows, step))

    def load_reduced(self, factor: int) -> Raster:
        """The original's preview, warped: the frame itself is neither decoded nor resampled."""
        warp = self._warp
        own = sampling.preview_factor(warp.source)
        preview = sampling.reduced(self._source, own)
        small = warp.reduced(own, factor)
        return _resampled(small, preview, whole_window(small.source), small.whole)

    def _within_limits(self, moved: Raster, original: Iterable[Raster]) -> Raster:
        """Without the filter's overshoot, which would pass for a wider range."""
        if self.header.dtype.itemsize > 1:
            self._limits = self._limits or _limits(original, self.header.dtype)
            pixels, (low, high) = moved.pixels, self._limits
            np.clip(pixels, pixels.dtype.type(low), pixels.dtype.type(high), out=pixels)
        return moved


def _resampled(warp: MatrixWarp, raster: Raster, held: Window, window: Window) -> Raster:
    """A window of the output with its alpha and coverage, from the part `held` of the source."""

    def moved(values: Array) -> Array:
        result = warp.resample(np.atleast_3d(values), held, window)
        return result if values.ndim == 3 else result[..., 0]

    coverage, hidden = warp.coverage(window), raster.hidden()
    alpha = None if raster.alpha is None else moved(raster.alpha)
    if raster.coverage is not None:
        own = moved(raster.coverage)
        coverage = own if coverage is None else np.minimum(own, coverage)
    if hidden is None:
        return Raster(moved(raster.pixels), alpha, coverage)
    # Only what takes part is interpolated, so that holes neither grow nor bleed.
    dtype = raster.pixels.dtype
    shown = 1 - moved(hidden.astype(np.float32))
    sums = moved(np.where(hidden[..., None], 0, raster.pixels).astype(np.result_type(dtype, "f4")))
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
    low, high = common_range(strip.extremes() for strip in strips)
    return (0, 2 ** max(8, int(high).bit_length()) - 1) if dtype == np.uint16 else (low, high)
