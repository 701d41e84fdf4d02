"""Variational fusion: descend towards the image whose gradients are the sources', enhanced."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from pixmeld._native import variational as kernels
from pixmeld.core.arrays import GREY_LEVEL, Array, Buffers, Floats, Shape
from pixmeld.core.errors import UsageError
from pixmeld.core.options import option
from pixmeld.core.stack import Stack
from pixmeld.core.threads import over_strips
from pixmeld.methods.base import Capabilities, Fused, Method, Plan, Statistics, Tiling
from pixmeld.methods.blocks import map_blocks

_SOFTENING = 0.01 * GREY_LEVEL**2
"""Added under the root of a gradient's length, by which the total variation divides."""
_LEAST_WEIGHT = np.float32(1e-10)
"""Makes the weights equal where no source has a gradient."""
_ROUNDING = 1e-3
"""In grey levels. Whole-numbered pixels often give a gradient of exactly epsilon."""
_STEPS_PER_PASS = 10
"""Steps of descent that the kernel takes on a strip at a time, to save memory traffic."""


@dataclass(frozen=True)
class Variational(Method[Statistics]):
    """Fuse the sources' gradients, amplify the weak ones, and rebuild an image from them."""

    name = "variational"
    summary = "Gradient fusion that amplifies faint detail, for infrared + visible"
    citation = (
        'Chen, Yang, Wang, Ji and Peng, "Research on fusion algorithm of infrared and visible '
        'imagery based on variational enhanced model", 2014'
    )

    alpha: float = option(0.05, "Weight of the total variation, which smooths", within=(0, 1))
    beta: float = option(0.1, "Weight of the target gradients; under 0.125", within=(0, 0.125))
    lambda1: float = option(4.0, "Extra gain of the faintest gradients", within=(0, 100))
    lambda2: float = option(
        8.0, "Gradient, in grey levels, over which that gain falls by p", within=(0.1, 255)
    )
    p: float = option(2.5, "Factor by which the extra gain falls", within=(1, 100))
    epsilon: float = option(
        1.0, "Gradients up to this many grey levels are dropped as noise", within=(0, 255)
    )
    iterations: int = option(50, "Steps of descent", within=(0, 1000))

    def __post_init__(self) -> None:
        if isinstance(self.beta, int | float) and self.beta >= 0.125:
            raise UsageError(f"beta must be under 0.125, or the descent diverges; not {self.beta}")
        super().__post_init__()

    def plan(self, shape: Shape) -> Plan:
        return _Descent(self, shape)

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(tiling=Tiling(self.iterations + 2))


class _Descent(Plan[Statistics]):
    """Starts from the sources' mean, weighted by their gradients, and takes explicit steps."""

    def __init__(self, method: Variational, shape: Shape) -> None:
        self._method, self._shape, self._buffers = method, shape, Buffers()

    def fuse(self, stack: Stack, statistics: Statistics, *, want_map: bool) -> Fused:
        method, shape, buffers = self._method, self._shape, self._buffers
        planes = [frame.luma(buffers.get(i, shape)) for i, frame in enumerate(stack)]
        image, forcing = map_blocks(
            self._start, planes, buffers.get("start", (2, *shape)), margin=2
        )
        spare = buffers.get("spare", shape)
        rates = method.alpha * GREY_LEVEL, 2 * method.beta, _SOFTENING
        for done in range(0, method.iterations, _STEPS_PER_PASS):
            steps = min(_STEPS_PER_PASS, method.iterations - done)
            over_strips(kernels.descend, shape, image, forcing, *rates, steps, spare)
            image, spare = spare, image
        return Fused(image)

    def _start(self, *planes: Floats) -> Floats:
        """The first image, and 2β div W for the target field W."""
        method = self._method
        # Doubles make a longer sum independent of its order, as a sum of two already is.
        sums: Array = _weighted(planes[0]).astype(
            np.float32 if len(planes) == 2 else np.float64, copy=False
        )
        for plane in planes[1:]:
            sums += _weighted(plane)
        sums[1:] /= sums[0]
        means = sums.astype(np.float32, copy=False)
        _, _, dx, dy = means
        length = np.sqrt(dx * dx + dy * dy) / (2 * GREY_LEVEL)
        gain = 1 + method.lambda1 * np.exp(-math.log(method.p) / method.lambda2 * length)
        gain *= length > method.epsilon + _ROUNDING
        dx *= gain
        dy *= gain
        divergence = _difference(dx, 1, cv2.BORDER_CONSTANT) + _difference(
            dy, 0, cv2.BORDER_CONSTANT
        )
        # Beyond a mirror, the field points the other way.
        for change, field in ((divergence, dy), (divergence.T, dx.T)):
            change[0] += field[0]
            change[-1] -= field[-1]
        np.multiply(divergence, method.beta / 2, out=dx)
        return means[1:3]


def _weighted(plane: Floats) -> Array:
    """A source's weight, and its value and doubled gradient times that weight."""
    dx, dy = (_difference(plane, axis, cv2.BORDER_REPLICATE) for axis in (1, 0))
    terms = np.empty((4, *plane.shape), np.float32)
    weight = np.add(np.sqrt(dx * dx + dy * dy), _LEAST_WEIGHT, out=terms[0])
    for term, field in zip(terms[1:], (plane, dx, dy), strict=True):
        np.multiply(weight, field, out=term)
    return terms


def _difference(plane: Array, axis: int, border: int) -> Array:
    """Twice the central difference."""
    return cv2.Sobel(plane, -1, axis, 1 - axis, ksize=1, borderType=border)
