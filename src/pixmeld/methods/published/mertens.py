"""Exposure fusion as Mertens, Kautz and Van Reeth published it."""

from dataclasses import dataclass, replace
from typing import Self

import cv2
import numpy as np

from pixmeld.core.arrays import Array, Floats, Shape
from pixmeld.core.frame import Frame
from pixmeld.core.options import option
from pixmeld.core.stack import Stack
from pixmeld.methods.base import Capabilities, Fused, Method, Plan, Statistics
from pixmeld.methods.pyramid_blend import PyramidBlend, blend_tiling, coverage_weight, full_depth
from pixmeld.transforms.base import MOST_LEVELS

_SIGMA = 0.2
"""Of the Gaussian around mid-grey that measures well-exposedness, on 0..1."""
_LEAST_WEIGHT = 1e-12
"""Where every frame is flat or grey, this makes the result their mean."""
_ROUNDING_ERROR = 1e-6
"""On 0..1. A smaller contrast or saturation is none, or rounding would pick among flat frames."""


@dataclass(frozen=True)
class Mertens(Method[Statistics]):
    """Blend a bracket in a pyramid, weighted by contrast × saturation × well-exposedness.

    Whatever overshoots black or white is clipped. Grey brackets are not weighted by saturation.
    """

    name = "mertens"
    summary = "Exposure fusion as published, with its overshoot clipped"
    citation = 'Mertens, Kautz and Van Reeth, "Exposure fusion", 2007'
    scene_kind = "exposure"

    contrast: float = option(1.0, "The exponent of the Laplacian's magnitude", within=(0, 10))
    saturation: float = option(1.0, "The exponent of the channels' deviation", within=(0, 10))
    exposedness: float = option(1.0, "The exponent of the closeness to mid-grey", within=(0, 10))
    levels: int | None = option(
        None, "Detail levels; by default all that fit", within=(1, MOST_LEVELS), kind=int
    )

    def resolve(self, stack: Stack) -> Self:
        return replace(self, levels=self.levels or full_depth(stack.shape))

    def plan(self, shape: Shape) -> Plan:
        return _MertensPlan(self, shape)

    @property
    def capabilities(self) -> Capabilities:
        tiling = blend_tiling(self.levels or 1)
        return Capabilities(
            default_color="shared", takes_color=True, gaps="weighted", tiling=tiling
        )


class _MertensPlan(Plan[Statistics]):
    """One pass sums the weights, and a second blends, so that memory is flat."""

    def __init__(self, method: Mertens, shape: Shape) -> None:
        self._method, self._blend = method, PyramidBlend(shape, method.levels or 1)

    def fuse(self, stack: Stack, statistics: Statistics, *, want_map: bool) -> Fused:
        planes = np.empty((stack.channels, *stack.shape), np.float32)
        total = sum(self._weight(frame, _fill(planes, frame)) for frame in stack)
        source_map = np.zeros(stack.shape, np.float32) if want_map else None
        for index, frame in enumerate(stack):
            weight = self._weight(frame, _fill(planes, frame)) / total
            self._blend.add(planes, weight, first=index == 0)
            if source_map is not None:
                source_map += index * weight
        return Fused(np.moveaxis(self._blend.collapse(), 0, 2), source_map)

    def _weight(self, frame: Frame, planes: Floats) -> Floats:
        """The paper's weight of each pixel, not yet normalised."""
        method = self._method
        squares = np.square(np.clip(planes, 0, 1) - np.float32(0.5)).sum(axis=0)
        weight: Floats = np.exp(squares * np.float32(-method.exposedness / (2 * _SIGMA**2)))
        weight *= _power(np.abs(cv2.Laplacian(frame.luma(), cv2.CV_32F)), method.contrast)
        if len(planes) > 1:
            weight *= _power(planes.std(axis=0), method.saturation)
        weight += np.float32(_LEAST_WEIGHT)
        if frame.coverage is not None:
            # Squared, to fall below the least weight of the frames that do cover the pixel.
            weight *= np.square(coverage_weight(frame.coverage))
        return weight


def _fill(planes: Floats, frame: Frame) -> Floats:
    for channel, plane in enumerate(planes):
        plane[...] = frame.channel(channel, plane)
    return planes


def _power(measure: Array, exponent: float) -> Array:
    measure[measure < _ROUNDING_ERROR] = 0
    return measure if exponent == 1 else measure**exponent
