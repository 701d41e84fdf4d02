"""The Laplacian and contrast pyramids."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pixmeld._native import pyramid as kernels
from pixmeld.core.arrays import GREY_LEVEL, Array, Buffers, Floats, Shape
from pixmeld.core.bands import Bands
from pixmeld.core.threads import over_strips
from pixmeld.transforms.base import Transform, TransformPlan, as_plane


@dataclass(frozen=True)
class LaplacianPyramid(Transform):
    """Each level is `G - expand(reduce(G))`, with the filter [1 4 6 4 1] / 16 and mirrored borders.

    Burt and Adelson, "The Laplacian pyramid as a compact image code", 1983.
    """

    name: ClassVar[str] = "laplacian-pyramid"
    _floor: ClassVar[float] = 0.0

    def plan(self, shape: Shape) -> "PyramidPlan":
        return PyramidPlan(shape, self.depth(shape), self._floor)

    def _reach(self, radius: int) -> int:
        # Analysis and synthesis each reach under two steps of the low-pass band.
        return (4 + radius) * self._period()


@dataclass(frozen=True)
class ContrastPyramid(LaplacianPyramid):
    """Each level is `G / expand(reduce(G)) - 1`, with 1/255 added to both so that black divides.

    Toet, van Ruyven and Valeton, "Merging thermal and visual images by a contrast pyramid", 1989.
    """

    name: ClassVar[str] = "contrast-pyramid"
    _floor: ClassVar[float] = GREY_LEVEL


def level_shapes(shape: Shape, levels: int) -> list[Shape]:
    """From the image's own down to the low-pass band's."""
    return [(-(-shape[0] >> level), -(-shape[1] >> level)) for level in range(levels + 1)]


class PyramidPlan(TransformPlan):
    """With a `floor`, details are divided by the magnitude of their base plus that floor."""

    def __init__(self, shape: Shape, levels: int, floor: float = 0.0) -> None:
        self.floor = floor
        self.shapes = level_shapes(shape, levels)
        self._buffers = Buffers()

    def reduced(self, image: Array, key: Hashable = None) -> list[Floats]:
        """The Gaussian pyramid from `image` itself down, in the buffers that `key` names."""
        levels = [as_plane(image, self.shapes[0])]
        for index, shape in enumerate(self.shapes[1:], 1):
            coarse = self._buffers.get((key, index), shape)
            over_strips(kernels.reduce, (shape[0], 2 * shape[1]), levels[-1], coarse)
            levels.append(coarse)
        return levels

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
