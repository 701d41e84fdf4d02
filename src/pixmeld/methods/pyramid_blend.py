"""Burt and Adelson's multiresolution blend of any number of frames, one at a time."""

import cv2
import numpy as np

from pixmeld._native import blend as kernels
from pixmeld.core.arrays import Array, Buffers, Floats, Shape
from pixmeld.core.threads import over_strips, parallel_map
from pixmeld.methods.base import Tiling
from pixmeld.transforms.pyramid import add_expanded, gaussian_pyramid, level_shapes

_MOST_TILED_LEVELS = 8
"""Deeper than this, a tile would need a margin wider than itself."""
_COVERAGE_WEIGHTS = np.linspace(1e-4, 1, 256, dtype=np.float32) ** 3


def full_depth(shape: Shape) -> int:
    """How many levels fit: the coarsest has one or two pixels on its shorter side."""
    return max(1, min(shape).bit_length() - 1)


def blend_tiling(levels: int) -> Tiling | None:
    """What tiles of a blend with so many levels need; `None` if it is too deep for tiles."""
    return Tiling(5 << levels, 1 << levels) if levels <= _MOST_TILED_LEVELS else None


def coverage_weight(coverage: Array) -> Floats:
    """A factor for a frame's weight. It is never quite zero, since all may have a gap there."""
    return np.asarray(cv2.LUT(coverage, _COVERAGE_WEIGHTS), np.float32)


class PyramidBlend:
    """A running sum of the frames' Laplacian pyramids, each times its weight's Gaussian pyramid.

    Args:
        shape: The height and width of the frames.
        levels: The number of detail levels, which may be 0.
        mean_level: The level at which `mean` is kept, if any.
    """

    mean: Floats
    """Channels × height × width: the frames' weighted mean, pixel by pixel, at `mean_level`."""

    def __init__(self, shape: Shape, levels: int, mean_level: int | None = None) -> None:
        self._shapes, self._mean_level = level_shapes(shape, levels), mean_level
        self._buffers = Buffers()
        self._sums: list[Floats] = []

    def add(self, planes: Floats, weight: Floats, *, first: bool) -> None:
        """Add a frame of channels × height × width. The frames' weights must sum to 1."""
        levels, buffers = len(self._shapes) - 1, self._buffers
        if first:
            shapes = [(len(planes), *shape) for shape in self._shapes]
            self._sums = [buffers.get(level, shape) for level, shape in enumerate(shapes)]
            self._sums[-1].fill(0)
            if self._mean_level is not None:
                self.mean = buffers.get("mean", shapes[self._mean_level])
                self.mean.fill(0)
        weights = gaussian_pyramid(weight, levels, buffers, "weight")

        def add_channel(channel: int) -> None:
            pyramid = gaussian_pyramid(planes[channel], levels, buffers, channel)
            for level in range(levels):
                fine, coarse, total = pyramid[level], pyramid[level + 1], self._sums[level][channel]
                arguments = fine, coarse, weights[level], first, total
                over_strips(kernels.add_weighted, fine.shape, *arguments)
            self._sums[-1][channel] += pyramid[-1] * weights[-1]
            if self._mean_level is not None:
                self.mean[channel] += pyramid[self._mean_level] * weights[self._mean_level]

        parallel_map(add_channel, range(len(planes)))

    def collapse(self, level: int = 0) -> Floats:
        """Channels × height × width: the blend at `level`, in a buffer.

        This uses up the coarser levels. Changes to the result carry on into a finer collapse.
        """
        while len(self._sums) > level + 1:
            coarse = self._sums.pop()
            for fine, base in zip(self._sums[-1], coarse, strict=True):
                add_expanded(fine, base)
        return self._sums[-1]
