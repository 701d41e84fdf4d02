"""The uniform discrete curvelet transform.

A level cuts the spectrum with smooth windows whose squares add to one. Each wedge is wrapped onto
a smaller grid that it fits without overlap, which in the image is plain decimation.
"""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from pixmeld._native import wedges as kernels
from pixmeld.core.arrays import Array, Floats, Shape
from pixmeld.core.errors import PixmeldError, UsageError
from pixmeld.core.options import option
from pixmeld.core.threads import over_strips, parallel_map
from pixmeld.transforms.base import TransformPlan
from pixmeld.transforms.periodic import Directional, Padding, PeriodicPlan

_FEWEST_DIRECTIONS = 6
_LOWPASS = -1
"""The low-pass band's task, which threads take before those of the wedges."""
_COLUMN_BLOCK = 16
"""Threads share out columns in blocks of this many, a multiple of the FFT's vector width."""


@dataclass(frozen=True)
class Curvelet(Directional):
    """The uniform discrete curvelet transform: a tight frame of complex, directional bands.

    No band is aliased, so its energy does not change as the image shifts. Bands cover the image
    with mirrored padding around it.

    T. Nguyen and H. Chauris, "Uniform discrete curvelet transform", 2010.

    Args:
        levels: The number of detail levels; by default 3, or fewer for a small image.
        directions: The number of bands at the finest level: even, from 6 to 96. It is halved at
            each coarser level, down to 6.
        overlap: How far neighbouring windows overlap, as a share of their width, from 0.05 to
            0.25. More gives shorter curvelets that ring less, and more coefficients.

    >>> bands = Curvelet().plan((128, 192)).forward(np.ones((128, 192)))
    >>> [len(bands.level(level)) for level in (1, 2, 3)]
    [24, 12, 6]
    """

    name = "curvelet"

    directions: int = option(
        24, "Bands at the finest level, an even number; halved at each level to 6", within=(6, 96)
    )
    overlap: float = option(0.15, "How far neighbouring windows overlap", within=(0.05, 0.25))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.directions % 2:
            raise UsageError(f"directions must be an even number, not {self.directions}")

    def plan(self, shape: Shape) -> TransformPlan:
        paddings = [Padding(side, self.depth(shape)) for side in shape]
        size = (paddings[0].size, paddings[1].size)
        if size[0] * (size[1] // 2 + 1) > np.iinfo(np.int32).max:
            raise PixmeldError(
                "the image is too large for one curvelet transform; fuse it in tiles"
            )
        levels = []
        for level in range(self.depth(shape)):
            directions = max(_FEWEST_DIRECTIONS, self.directions >> level)
            first, last = level == 0, level == self.depth(shape) - 1
            levels.append(CurveletLevel(size, directions // 2, self.overlap, first, last))
            size = levels[-1].lowpass
        return PeriodicPlan(shape, paddings, levels, np.complex64)


@dataclass(frozen=True)
class _Wedge:
    """One band's shape, and where its frequencies lie in the image's spectrum."""

    shape: Shape
    table: tuple[Array, Floats]
    """Runs of frequencies (start in the half spectrum, start in the band, length), and weights."""


class CurveletLevel:
    """One level of the transform: a `Level` that works in the spectrum.

    Args:
        shape: The height and width of its periodic input.
        per_cone: The number of bands in each of the two cones.
        overlap: As for `Curvelet`.
        first: Whether `join` returns an image. Otherwise it hands the finer level a half
            spectrum, which spares two FFTs. `split` takes no such short cut: other rounding would
            settle a rule's near ties differently, and so change the picture.
        last: Whether `join` takes the low-pass band as an image, rather than a half spectrum.
    """

    def __init__(
        self, shape: Shape, per_cone: int, overlap: float, first: bool = True, last: bool = True
    ) -> None:
        rows, columns = shape
        self._first, self._last = first, last
        cones = [_Cone(shape, axis, per_cone, overlap) for axis in (0, 1)]
        self._wedges = parallel_map(
            lambda i: cones[i // per_cone].wedge(i % per_cone), range(2 * per_cone)
        )
        self.details = [wedge.shape for wedge in self._wedges]
        self.lowpass = ((rows + 1) // 2, (columns + 1) // 2)
        # The low-pass window ends at a quarter of the sampling rate.
        down, along = np.arange(-((rows - 1) // 4), (rows + 3) // 4), np.arange((columns + 3) // 4)
        self._kept = (down, slice(len(along)))
        self._window = np.outer(_low(down / rows, overlap), _low(along / columns, overlap))
        self._window /= math.sqrt(columns * self.lowpass[1])
        self._whole, self._low = _HalfSpectrum(shape), _HalfSpectrum(self.lowpass)

    def split(self, image: Floats, details: Sequence[Array]) -> Floats:
        spectrum = self._whole.analyse(image)

        def cut(i: int) -> None:
            if i == _LOWPASS:
                self._low.values.fill(0)
                self._low.values[self._kept] = spectrum[self._kept] * self._window
                self._low.synthesise()
            else:
                kernels.gather(_pairs(spectrum), *self._wedges[i].table, _pairs(details[i]))
                band = details[i][..., None].view(np.float32)
                cv2.idft(band, band)

        parallel_map(cut, range(_LOWPASS, len(details)))
        return self._low.image

    def join(self, lowpass: Array, details: Sequence[Array]) -> Array:
        spectrum = self._whole.values
        spectrum.view(np.float32).fill(0)
        waiting: dict[int, Array] = {}
        turn, lock = 0, threading.Lock()

        def add(i: int) -> None:
            nonlocal turn
            waiting[i] = cv2.dft(details[i][..., None].view(np.float32)).reshape(-1, 2)
            # Neighbouring wedges share frequencies; a fixed order keeps the sums repeatable.
            with lock:
                while turn in waiting:
                    kernels.scatter(waiting.pop(turn), *self._wedges[turn].table, _pairs(spectrum))
                    turn += 1

        parallel_map(add, range(len(details)))
        # The kernel adds halves, for the mirror images to complete; these columns have no other.
        spectrum[:, self._whole.edges] *= 2
        # The FFT along rows is not scaled, so a trip to the image and back gains the row's length.
        low = self._low.analyse(lowpass) if self._last else lowpass * self.lowpass[1]
        spectrum[self._kept] += low[self._kept] * self._window
        # Those columns still lack their mirror halves, which the finest level's synthesis adds.
        return self._whole.synthesise() if self._first else spectrum


class _HalfSpectrum:
    """The FFT of a real image, laid out as `rfft2` gives it, and shared among the threads.

    OpenCV is the faster along rows, where it does not scale; down columns it is unitary.
    """

    def __init__(self, shape: Shape) -> None:
        rows, columns = shape
        self.values = np.empty((rows, columns // 2 + 1), np.complex64)
        self.edges = [0] if columns % 2 else [0, columns // 2]
        """The columns that are their own mirror images."""
        # One float in, OpenCV's packed rows are the same but for those columns.
        self._packed = self.values.view(np.float32)[:, 1 : columns + 1]
        self.image = np.empty(shape, np.float32)

    def analyse(self, image: Floats) -> Array:
        def along_rows(top: int, bottom: int) -> None:
            cv2.dft(image[top:bottom], self._packed[top:bottom], cv2.DFT_ROWS)

        over_strips(along_rows, image.shape)
        self.values[:, 0] = self._packed[:, 0].copy()
        self.values.imag[:, self.edges] = 0
        self._down_columns(np.fft.fft)
        return self.values

    def synthesise(self) -> Floats:
        def along_rows(top: int, bottom: int) -> None:
            flags = cv2.DFT_ROWS | cv2.DFT_REAL_OUTPUT
            cv2.idft(self._packed[top:bottom], self.image[top:bottom], flags)

        self._down_columns(np.fft.ifft)
        self._packed[:, 0] = self.values.real[:, 0]
        over_strips(along_rows, self.image.shape)
        return self.image

    def _down_columns(self, transform: Callable[..., Array]) -> None:
        def run(first: int, last: int) -> None:
            # Whole blocks, so that a column is computed alike however many threads there are.
            block = self.values[:, first * _COLUMN_BLOCK : last * _COLUMN_BLOCK]
            transform(block, axis=0, norm="ortho", out=block)

        rows, columns = self.values.shape
        over_strips(run, (-(-columns // _COLUMN_BLOCK), rows * _COLUMN_BLOCK))


class _Cone:
    """The frequencies that lie nearer to the positive end of `axis` than to the other axis."""

    def __init__(self, shape: Shape, axis: int, wedges: int, overlap: float) -> None:
        self._shape, self._axis, self._wedges, self._overlap = shape, axis, wedges, overlap
        length, self._breadth = shape[axis], shape[1 - axis]
        # The most that a wedge can be decimated across its axis without aliasing.
        decimation = 1 << int(math.log2(wedges / ((1 + 2 * overlap) * (1 + overlap))))
        self._grid = ((length + 1) // 2, -(-self._breadth // decimation))
        # The one frequency that each row of that grid can hold.
        lowest = math.ceil(length * (1 + overlap) / 2) - self._grid[0]
        self._along = lowest + (np.arange(self._grid[0]) - lowest) % self._grid[0]
        self._radius = np.maximum(self._along / length, 1e-6)

    def wedge(self, index: int) -> _Wedge:
        middle = (2 * index + 1) / self._wedges - 1
        half = (1 + 2 * self._overlap) / self._wedges
        first, last = (
            np.ceil(_slope(middle + side) * self._radius * self._breadth).astype(np.int32)
            for side in (-half, half)
        )
        counts = np.minimum(last - first, self._grid[1])
        starts = np.cumsum(counts, dtype=np.int32) - counts
        across = np.arange(counts.sum(), dtype=np.int32) + np.repeat(first - starts, counts)
        along = np.repeat(self._along.astype(np.int32), counts)

        weights = self._weights(across, counts, middle)
        weights *= math.sqrt(2 / math.prod(self._grid) / self._shape[1])
        if self._axis:
            # Row by row, so that neighbours in memory make runs.
            order = np.argsort((across - first.min()).astype(np.uint16), kind="stable")
            across, along, weights = across[order], along[order], weights[order]
        down, right = (across, along) if self._axis else (along, across)
        shape = self._grid[::-1] if self._axis else self._grid
        places = _wrap(down, shape[0]) * shape[1] + _wrap(right, shape[1])
        sources = _half_spectrum_index(down, right, self._shape)
        return _Wedge(shape, (_runs(sources, places), weights))

    def _weights(self, across: Array, counts: Array, middle: float) -> Floats:
        overlap = self._overlap
        sideways = across.astype(np.float32) / self._breadth
        slope = sideways / np.repeat(self._radius.astype(np.float32), counts)
        # Beyond the diagonal the angle runs on as the other cone measures it.
        steep = np.abs(slope) > 1
        slope[steep] = 2 * np.sign(slope[steep]) - 1 / slope[steep]
        angular = _step((1 - self._wedges * np.abs(slope - middle)) / (2 * overlap))
        low = np.repeat(_low(self._radius, overlap), counts) * _low(sideways, overlap)
        outer = np.repeat(_outer(self._radius, overlap), counts) * _outer(sideways, overlap)
        weights: Floats = angular * np.sqrt(1 - low * low) * outer
        return weights


def _slope(angle: float) -> float:
    """Return the slope of a pseudo-angle, which is the slope itself up to the diagonal at ±1."""
    return angle if abs(angle) <= 1 else math.copysign(1 / (2 - abs(angle)), angle)


def _step(t: Array) -> Floats:
    """Rise from 0 at −1 to 1 at 1 by Meyer's polynomial, with `step(t)² + step(−t)² = 1`."""
    t = np.clip(t, -1, 1).astype(np.float32, copy=False)
    square = t * t
    odd = t * (35 + square * (-35 + square * (21 - 5 * square)))
    rise: Floats = np.sin((odd + 16) * (math.pi / 64))
    return rise


def _outer(frequency: Array, overlap: float) -> Floats:
    """Return the window that falls at half a cycle per sample, where it meets its periodic copy."""
    return _step((1 - 2 * np.abs(frequency)) / overlap)


def _low(frequency: Array, overlap: float) -> Floats:
    """Return the low-pass window, which ends at a quarter of a cycle per sample."""
    return _outer(2 * (1 + overlap) * frequency, overlap)


def _wrap(index: Array, size: int) -> Array:
    """Return `index % size` by a floor division, which NumPy vectorises, unlike the remainder."""
    wrapped: Array = index - index // size * size
    return wrapped


def _half_spectrum_index(down: Array, right: Array, shape: Shape) -> Array:
    """Return each frequency's flat index in the half spectrum; `~index` for a conjugate."""
    rows, columns = shape
    right = _wrap(right, columns)
    mirrored = right > columns // 2
    down = _wrap(np.where(mirrored, -down, down), rows)
    index = down * (columns // 2 + 1) + np.minimum(right, columns - right)
    signed: Array = np.where(mirrored, ~index, index)
    return signed


def _runs(sources: Array, places: Array) -> Array:
    """Return (source, place, length) for each stretch over which both indices rise by one."""
    breaks = np.ones(len(places), bool)
    breaks[1:] = (np.diff(sources) != 1) | (np.diff(places) != 1)
    starts = np.flatnonzero(breaks)
    lengths = np.diff(starts, append=len(places))
    return np.stack([sources[starts], places[starts], lengths], axis=1, dtype=np.int32)


def _pairs(values: Array) -> Floats:
    """View complex numbers as rows of two floats, which is how the kernels take them."""
    return values.view(np.float32).reshape(-1, 2)
