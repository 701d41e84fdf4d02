"""Exposure fusion: each part of the picture from the frames that exposed it best."""

from dataclasses import dataclass, replace
from typing import Self

import cv2
import numpy as np

from pixmeld._native import blend as kernels
from pixmeld.core.arrays import Buffers, Floats, Shape
from pixmeld.core.bands import Bands
from pixmeld.core.frame import Frame
from pixmeld.core.options import option
from pixmeld.core.source import FEW_SOURCES
from pixmeld.core.stack import Stack
from pixmeld.core.threads import over_strips
from pixmeld.methods.base import Capabilities, Fused, Method, Plan, Statistics, Tiling
from pixmeld.transforms.base import MOST_LEVELS
from pixmeld.transforms.pyramid import PyramidPlan

# Deeper than this, a tile would need a margin wider than itself.
_MOST_TILED_LEVELS = 8


@dataclass(frozen=True)
class Exposure(Method[Statistics]):
    """Fuse a bracket. Weights are contrast × saturation × well-exposedness, blended in a pyramid.

    One grey level is added to the first two, so that exposure, not noise, decides where a frame
    is flat or grey.
    """

    name = "exposure"
    summary = "An exposure bracket, with detail in both shadows and highlights"
    citation = 'Mertens, Kautz and Van Reeth, "Exposure fusion", 2007'
    is_task = True
    scene_kind = "exposure"

    levels: int | None = option(
        None,
        "Detail levels; by default all that fit. Fewer flatten the light, but bring halos",
        within=(1, MOST_LEVELS),
        kind=int,
    )

    def resolve(self, stack: Stack) -> Self:
        return replace(self, levels=self.levels or max(1, min(stack.shape).bit_length() - 1))

    def plan(self, shape: Shape) -> Plan:
        return _ExposurePlan(shape, self.levels or 1)

    @property
    def capabilities(self) -> Capabilities:
        levels = self.levels or 1
        tiling = Tiling(5 << levels, 1 << levels) if levels <= _MOST_TILED_LEVELS else None
        return Capabilities(
            default_color="shared", takes_color=True, gaps="weighted", tiling=tiling
        )


class _ExposurePlan(Plan[Statistics]):
    """One pass sums the weights, and a second blends, so that memory is flat."""

    def __init__(self, shape: Shape, levels: int) -> None:
        self._shape = shape
        self._pyramid = PyramidPlan(shape, levels)
        self._buffers = Buffers()

    def fuse(self, stack: Stack, statistics: Statistics, *, want_map: bool) -> Fused:
        keep = len(stack) <= FEW_SOURCES
        total = self._buffers.get("total", self._shape)
        for index, frame in enumerate(stack):
            weight = self._weight(frame, index * keep)
            if index:
                over_strips(_apply, self._shape, np.add, total, weight)
            else:
                total[...] = weight
        shapes = self._pyramid.shapes
        sums = [self._buffers.get(n, (stack.channels, *shape)) for n, shape in enumerate(shapes)]
        sums[-1].fill(0)
        source_map = np.zeros(self._shape, np.float32) if want_map else None
        for index, frame in enumerate(stack):
            weight = (
                self._buffers.get(("weight", index), self._shape)
                if keep
                else self._weight(frame, 0)
            )
            over_strips(_apply, self._shape, np.divide, weight, total)
            self._add(frame, self._pyramid.reduced(weight, "weights"), sums, first=index == 0)
            if source_map is not None:
                source_map += index * weight
        planes = self._buffers.get("planes", sums[0].shape)
        for channel, plane in enumerate(planes):
            *details, lowpass = (level[channel] for level in sums)
            self._pyramid.inverse(Bands(details, tuple(range(1, len(sums))), lowpass), plane)
        return Fused(np.moveaxis(planes, 0, 2), source_map)

    def _weight(self, frame: Frame, slot: int) -> Floats:
        """How well `frame` shows each pixel, not yet normalised, in the buffer `slot`."""
        weight = self._buffers.get(("weight", slot), self._shape)
        luma = frame.luma(self._buffers.get("plane", self._shape))
        reading = frame.pixels, float(frame.gain), float(frame.offset)
        over_strips(kernels.quality, self._shape, *reading, luma, weight)
        if frame.coverage is not None:
            # Never quite zero, since another frame may have a gap there too.
            weight *= cv2.LUT(frame.coverage, np.linspace(1e-4, 1, 256, dtype=np.float32) ** 3)
        return weight

    def _add(self, frame: Frame, weights: list[Floats], sums: list[Floats], *, first: bool) -> None:
        """Add the Laplacian pyramid of `frame`, times the pyramid `weights`, to `sums`."""
        for channel in range(len(sums[0])):
            plane = frame.channel(channel, self._buffers.get("plane", self._shape))
            levels = self._pyramid.reduced(plane)
            for fine, coarse, weight, total in zip(levels, levels[1:], weights, sums, strict=False):
                arguments = (fine, coarse, weight, first, total[channel])
                over_strips(kernels.add_weighted, fine.shape, *arguments)
            sums[-1][channel] += levels[-1] * weights[-1]


def _apply(operation: np.ufunc, target: Floats, other: Floats, top: int, bottom: int) -> None:
    operation(target[top:bottom], other[top:bottom], out=target[top:bottom])
