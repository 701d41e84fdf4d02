"""The Laplacian and contrast pyramids."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

import numpy as np

from pixmeld._native import pyramid as kernels
from pixmeld.core.arrays import GREY_LEVEL, Array, Buffers, Floats, Shape
from pixmeld.core.bands import Bands
from pixmeld.core.threads import over_strips
from pixmeld.transforms.base import Transform, TransformPlan, as_plane


@dataclass(frozen=True)
class LaplacianPyramid(Transform):
    """The Laplacian pyramid: one real band a level, each half the size of the last.

    A level is `G - expand(reduce(G))`, with the filter [1 4 6 4 1] / 16 and mirrored borders.

    Burt and Adelson, "The Laplacian pyramid as a compact image code", 1983.

    Args:
        levels: The number of detail levels, from 1 to 16. By default it follows the image's size.
    """

    name: ClassVar[str] = "laplacian-pyramid"
    _floor: ClassVar[float] = 0.0

    def plan(self, shape: Shape) -> "PyramidPlan":
        return PyramidPlan(shape, self.depth(shape), self._floor)

    def tile_reach(self, radius: int) -> int:
        # Analysis and synthesis each reach under two steps of the low-pass band.
        return (4 + radius) * self.tile_period()


@dataclass(frozen=True)
class ContrastPyramid(LaplacianPyramid):
    """The contrast pyramid: a Laplacian pyramid divided by the local brightness.

    A level is `G / expand(reduce(G)) - 1`, with 1/255 added to both so that black divides.

    Toet, van Ruyven and Valeton, "Merging thermal and visual images by a contrast pyramid", 1989.

    Args:
        levels: The number of detail levels, from 1 to 16. By default it follows the image's size.
    """

    name: ClassVar[str] = "contrast-pyramid"
    _floor: ClassVar[float] = GREY_LEVEL


def halved(shape: tuple[int, ...], times: int = 1) -> Shape:
    """Return the height and width of `shape` after halving them so many `times`, rounding up."""
    return -(-shape[0] >> times), -(-shape[1] >> times)


def level_shapes(shape: tuple[int, ...], levels: int) -> list[Shape]:
    """Return the shapes of a pyramid's levels, from the image's own to the low-pass band's."""
    return [halved(shape, level) for level in range(levels + 1)]


def fill_levels(levels: Sequence[Floats]) -> None:
    """Make a Gaussian pyramid of the first level by reducing each into the next."""
    for fine, coarse in pairwise(levels):
        over_strips(kernels.reduce, (len(coarse), 2 * coarse.shape[1]), fine, coarse)


def gaussian_pyramid(plane: Floats, levels: int, buffers: Buffers, key: Hashable) -> list[Floats]:
    """Return `plane` itself and `levels` reductions of it, in the buffers that `key` names."""
    coarser = enumerate(level_shapes(plane.shape, levels)[1:], 1)
    planes = [plane, *(buffers.get((key, level), shape) for level, shape in coarser)]
    fill_levels(planes)
    return planes


def add_expanded(fine: Floats, coarse: Floats) -> Floats:
    """Add `coarse`, the next level of its pyramid, to `fine` in place."""
    over_strips(kernels.merge, fine.shape, fine, coarse, 0.0, fine)
    return fine


def expanded(coarse: Floats, shape: tuple[int, ...]) -> Floats:
    """Return `coarse` expanded, level by level, to the level of its pyramid that has `shape`."""
    if coarse.shape == shape:
        return coarse
    return add_expanded(np.zeros(shape, np.float32), expanded(coarse, halved(shape)))


class PyramidPlan(TransformPlan):
    """A Laplacian or contrast pyramid for one shape.

    Args:
        shape: The height and width of the images.
        levels: The number of detail levels.
        floor: If above 0, details are divided by the magnitude of their base plus this.
    """

    def __init__(self, shape: Shape, levels: int, floor: float = 0.0) -> None:
        self.floor = floor
        self.shapes = level_shapes(shape, levels)
        self._buffers = Buffers()

    def reduced(self, image: Array, key: Hashable = None) -> list[Floats]:
        """Return the Gaussian pyramid from `image` down, in the buffers that `key` names."""
        plane = as_plane(image, self.shapes[0])
        return gaussian_pyramid(plane, len(self.shapes) - 1, self._buffers, key)

    def forward(self, image: Array, out: Bands | None = None) -> Bands:
        if out is None:
            *details, lowpass = (np.empty(shape, np.float32) for shape in self.shapes)
            out = Bands(details, tuple(range(1, len(self.shapes))), lowpass)
        levels = self.reduced(image)
        for fine, coarse, detail in zip(levels, levels[1:], out.details, strict=False):
            over_strips(kernels.split, fine.shape, fine, coarse, self.floor, detail)
        out.lowpass[...] = levels[-1]
        return out

    def inverse(self, bands: Bands, out: Floats | None = None) -> Floats:
        if out is None:
            out = np.empty(self.shapes[0], np.float32)
        image = as_plane(bands.lowpass, self.shapes[-1])
        for index, shape in reversed(list(enumerate(self.shapes[:-1]))):
            fine = self._buffers.get((None, index), shape) if index else out
            detail = as_plane(bands.details[index], shape)
            over_strips(kernels.merge, shape, detail, image, self.floor, fine)
            image = fine
        return image
