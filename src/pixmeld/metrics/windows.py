"""Sums over blocks of rows that stay in the cache, and the local moments of such a block."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import ArrayLike

from pixmeld._native import metrics as kernels
from pixmeld.core.arrays import Array, Floats, Shape
from pixmeld.core.threads import parallel_map

_BLOCK_PIXELS = 1 << 16
_LEAST_ROWS = 16
"""Blocks overlap by a window, so thinner ones would repeat most of their work."""


def blocks(shape: Shape, multiple: int = 1) -> list[slice]:
    """Cut the rows of `shape` into blocks that fit the cache, each a `multiple` of rows high."""
    step = max(_LEAST_ROWS, _BLOCK_PIXELS // shape[1]) // multiple * multiple
    return [slice(top, min(top + step, shape[0])) for top in range(0, shape[0], step)]


def sum_blocks(summands: Callable[[slice], ArrayLike], shape: Shape) -> Array:
    """The sum of `summands(rows)` over the image. It does not depend on the number of threads."""

    def quietly(rows: slice) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(summands(rows), np.float64)

    total: Array = np.sum(parallel_map(quietly, blocks(shape)), axis=0)
    return total


def gradients(
    image: Floats, rows: slice, smoothing: Sequence[float], border: int = cv2.BORDER_CONSTANT
) -> tuple[Array, Array]:
    """Return the derivatives dx and dy of some `rows`, each smoothed across its direction."""
    top = max(rows.start - 1, 0)
    block, inner = image[top : rows.stop + 1], slice(rows.start - top, rows.stop - top)
    across, along = np.array(smoothing, np.float32), np.array([-1, 0, 1], np.float32)
    return (
        cv2.sepFilter2D(block, -1, along, across, borderType=border)[inner],
        cv2.sepFilter2D(block, -1, across, along, borderType=border)[inner],
    )


def magnitude(dx: Array, dy: Array) -> Array:
    """Return the length of each gradient.

    It is correctly rounded, unlike `hypot` and OpenCV's: some metrics test for equal lengths.
    """
    squares: Array = dx * dx
    squares += dy * dy
    return np.sqrt(squares, out=squares)


@dataclass(frozen=True)
class Moments:
    """A block's values as float64, with the mean and the variance of each window in it."""

    values: Array
    mean: Array
    variance: Array


class Gaussian:
    """A square Gaussian window, placed only where it lies wholly inside the image."""

    def __init__(self, size: int, sigma: float) -> None:
        taps = np.exp(-0.5 * ((np.arange(size) - size // 2) / sigma) ** 2)
        self.size, self._taps = size, taps / taps.sum()

    def places(self, shape: tuple[int, ...]) -> Shape:
        """Return how many rows and columns of windows fit an image of `shape`."""
        return shape[0] - self.size + 1, shape[1] - self.size + 1

    def under(self, rows: slice) -> slice:
        """Return the rows of the image that these rows of windows cover."""
        return slice(rows.start, rows.stop + self.size - 1)

    def mean(self, block: Array) -> Array:
        """Return the weighted mean of each window that fits `block`."""
        out = np.empty(self.places(block.shape))
        kernels.window_mean(np.ascontiguousarray(block, np.float64), self._taps, out, 0, len(out))
        return out

    def moments(self, block: Array) -> Moments:
        """Return the mean and the variance of each window that fits `block`."""
        values = block.astype(np.float64)
        mean = self.mean(values)
        variance = self.mean(values * values)
        variance -= mean * mean
        return Moments(values, mean, variance)

    def covariance(self, a: Moments, b: Moments) -> Array:
        """Return the covariance of two blocks in each window."""
        covariance = self.mean(a.values * b.values)
        covariance -= a.mean * b.mean
        return covariance
