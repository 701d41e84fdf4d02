"""First-order fusion: the picture whose contrast best matches that of all the sources together."""

from dataclasses import dataclass

import cv2
import numpy as np

from pixmeld.core.arrays import Array, Shape
from pixmeld.core.options import option
from pixmeld.core.stack import Stack
from pixmeld.methods.base import Capabilities, Fused, Method, Plan, Statistics, Tiling
from pixmeld.methods.published.differences import divergence, gradient

_NEIGHBOURS = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]], np.float32) / 4
_STEPS = 255_000
"""Luminance is rounded to thousandths of a grey level, so that no rounding error picks a sign."""


@dataclass(frozen=True)
class Socolinsky(Method[Statistics]):
    """The target gradient is the structure tensor's main axis, signed like the mean's gradient.

    The sign rule and the iteration are a reconstruction from descriptions of the paper.
    """

    name = "socolinsky"
    summary = "First-order fusion: one picture with the joint contrast of all sources"
    citation = (
        'Socolinsky and Wolff, "Multispectral image visualization through first-order fusion", 2002'
    )

    iterations: int = option(200, "Steps of descent from the mean", within=(0, 5000))

    def plan(self, shape: Shape) -> Plan:
        return _Descent(self.iterations)

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(tiling=Tiling(self.iterations + 1))


class _Descent(Plan[Statistics]):
    def __init__(self, iterations: int) -> None:
        self._iterations = iterations

    def fuse(self, stack: Stack, statistics: Statistics, *, want_map: bool) -> Fused:
        sums = np.zeros((4, *stack.shape))
        for frame in stack:
            plane = np.rint(frame.luma().astype(float) * _STEPS)
            dx, dy = gradient(plane)
            sums += plane, dx * dx, dx * dy, dy * dy
        target = _target_gradient(*sums) / (_STEPS * len(stack) ** 0.5)
        pull = np.asarray(divergence(target) / 4, np.float32)
        image: Array = np.asarray(sums[0] / (_STEPS * len(stack)), np.float32)
        for _ in range(self._iterations):
            # A step of a quarter, f + (Δf − div V) / 4, leaves the mean of the four neighbours.
            image = cv2.filter2D(image, -1, _NEIGHBOURS, borderType=cv2.BORDER_REPLICATE)
            np.clip(np.subtract(image, pull, out=image), 0, 1, out=image)
        return Fused(image)


def _target_gradient(total: Array, xx: Array, xy: Array, yy: Array) -> Array:
    """From the sum of the sources and that of their structure tensors."""
    largest = (xx + yy) / 2 + np.hypot((xx - yy) / 2, xy)
    angle = np.arctan2(2 * xy, xx - yy) / 2
    field = np.sqrt(largest) * [np.cos(angle), np.sin(angle)]
    return np.asarray(np.where((field * gradient(total)).sum(axis=0) < 0, -field, field))
