"""Fusion by pixel significance, found with a cross bilateral filter."""

import itertools
from dataclasses import dataclass

import cv2
import numpy as np

from pixmeld.core.arrays import GREY_LEVEL, Array, Floats, Shape
from pixmeld.core.stack import Stack
from pixmeld.methods.base import Capabilities, Fused, Method, Plan, Statistics, Tiling
from pixmeld.methods.blocks import map_blocks

_RADIUS, _SPATIAL_SIGMA, _RANGE_SIGMA = 5, 1.8, 25 * GREY_LEVEL
_WINDOW = 5
_MARGIN = _RADIUS + _WINDOW // 2
_LEAST_WEIGHT = 1e-12
"""Above float32's rounding, so that flat sources are averaged."""


@dataclass(frozen=True)
class Cbf(Method[Statistics]):
    """A source counts where it has detail that the other does not explain.

    The paper takes two sources. With more, each is filtered by the mean of the others.
    """

    name = "cbf"
    summary = "Cross bilateral filter: a mean weighted by each source's own detail"
    citation = (
        'Shreyamsha Kumar, "Image fusion based on pixel significance using cross bilateral '
        'filter", 2015'
    )

    def plan(self, shape: Shape) -> Plan:
        return _CbfPlan()

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(default_color="independent", tiling=Tiling(_MARGIN))


class _CbfPlan(Plan[Statistics]):
    def fuse(self, stack: Stack, statistics: Statistics, *, want_map: bool) -> Fused:
        total = sum(frame.luma().astype(float) for frame in stack)
        weighted, weights = np.zeros((2, *stack.shape))
        for frame in stack:
            plane = frame.luma()
            others = np.asarray((total - plane) / (len(stack) - 1), np.float32)
            weight = map_blocks(_significance, [plane, others], np.empty(stack.shape), _MARGIN)
            weighted += weight * plane
            weights += weight
        return Fused((weighted / weights).astype(np.float32))


def _significance(plane: Floats, guide: Floats) -> Array:
    """The variances of the rows and the columns of each window of detail, summed."""
    detail = _detail(plane, guide).astype(float)

    def sums(values: Array, window: tuple[int, int]) -> Array:
        return cv2.boxFilter(values, -1, window, normalize=False)

    row, column = (_WINDOW, 1), (1, _WINDOW)
    of_means = sums(sums(detail, row) ** 2, column) + sums(sums(detail, column) ** 2, row)
    variances = (2 * sums(detail**2, (_WINDOW, _WINDOW)) - of_means / _WINDOW) / (_WINDOW - 1)
    return np.asarray(np.maximum(variances, _LEAST_WEIGHT))


def _detail(plane: Floats, guide: Floats) -> Array:
    """`plane` less its bilateral mean, whose range weights come from `guide`."""
    height, width = plane.shape
    guide = guide / np.float32(2**0.5 * _RANGE_SIGMA)
    planes, guides = (np.pad(values, _RADIUS, "reflect") for values in (plane, guide))
    differences, weights = np.zeros((2, height, width), np.float32)
    for y, x in itertools.product(range(2 * _RADIUS + 1), repeat=2):
        shifted = slice(y, y + height), slice(x, x + width)
        distance = ((y - _RADIUS) ** 2 + (x - _RADIUS) ** 2) / (2 * _SPATIAL_SIGMA**2)
        weight = np.exp(-distance - np.square(guides[shifted] - guide))
        weights += weight
        differences += weight * (plane - planes[shifted])
    return np.asarray(differences / weights)
