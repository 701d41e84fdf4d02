"""Gradient transfer fusion: the thermal picture's levels with the photo's gradients.

The model is min ‖u − d‖₁ + λ TV(u), where d is thermal − visible and the result is visible + u. The
authors' pictures come from five passes of iteratively reweighted norms (Rodríguez and Wohlberg,
2009), which stop far from that minimum. This follows the passes.
"""

from dataclasses import dataclass, replace

import numpy as np

from pixmeld.core.arrays import Array, Shape
from pixmeld.core.errors import PixmeldError
from pixmeld.core.options import option
from pixmeld.core.stack import Stack
from pixmeld.methods.base import Capabilities, Fused, Method, Plan, Statistics
from pixmeld.methods.published.differences import divergence, gradient

_LAMBDA, _PASSES = 4, 5
_FIRST_SCALE = 2 * 0.1**0.5
_BINS, _FIDELITY_SHARE, _VARIATION_SHARE = 1000, 0.05, 0.01
"""The weights' floors lie above these shares of the values, in a histogram of so many bins."""
_RESIDUAL_SHARE, _MOST_STEPS = 0.2, 1000
_STEPS = 255_000
"""Values are rounded to thousandths of a grey level, so that every type gives one histogram."""


@dataclass(frozen=True)
class Gtf(Method[Statistics]):
    """Keeps the thermal source's intensities, and takes the gradients of the other."""

    name = "gtf"
    summary = "Gradient transfer: thermal intensities with the photo's gradients"
    citation = (
        'Ma, Chen, Li and Huang, "Infrared and visible image fusion via gradient transfer and '
        'total variation minimization", 2016'
    )

    thermal: int | None = option(
        None,
        "Which source is thermal; by default the only grey one, or else the second",
        within=(1, 2),
        kind=int,
    )

    def resolve(self, stack: Stack) -> "Gtf":
        if len(stack) != 2:
            raise PixmeldError(f"gtf takes a photo and a thermal image, not {len(stack)} sources")
        return replace(self, thermal=self.thermal or (1 if stack.colored == [False, True] else 2))

    def plan(self, shape: Shape) -> Plan:
        return _GtfPlan(self.thermal == 1)

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(default_color="shared", takes_color=True)


class _GtfPlan(Plan[Statistics]):
    def __init__(self, thermal_first: bool) -> None:
        self._step = -1 if thermal_first else 1

    def fuse(self, stack: Stack, statistics: Statistics, *, want_map: bool) -> Fused:
        visible, thermal = [np.rint(f.values().astype(float) * _STEPS) for f in stack][
            :: self._step
        ]
        change = difference = (thermal - visible) / _STEPS
        for done in range(_PASSES):
            misfit = np.abs(change - difference)
            scale = np.sqrt(_floored(misfit, _FIDELITY_SHARE, 1) / 2) if done else _FIRST_SCALE
            variation = np.square(gradient(change)).sum(axis=(0, 3))[..., None]
            weights = 2 / np.sqrt(_floored(variation, _VARIATION_SHARE, 0))
            change = scale * _solved(change / scale, difference / scale, scale, weights)
        return Fused(np.asarray(visible / _STEPS + change, np.float32))


def _floored(values: Array, share: float, beyond: int) -> Array:
    """Raised to the centre of the bin that lies `beyond` the one in which `share` is passed."""
    low, width = values.min(), np.ptp(values) / (_BINS - 1)
    if not width:
        return np.ones_like(values)
    counts = np.bincount(np.rint((values.ravel() - low) / width).astype(int))
    passed = int(np.argmax(np.cumsum(counts) > share * values.size))
    return np.asarray(np.maximum(values, low + (passed + beyond) * width or width))


def _solved(start: Array, target: Array, scale: Array | float, weights: Array) -> Array:
    """Solve v − λ s div(w ∇(s v)) = `target` roughly, by conjugate gradients."""

    def applied(values: Array) -> Array:
        return np.asarray(values - _LAMBDA * scale * divergence(weights * gradient(scale * values)))

    solution = start
    direction = residual = target - applied(start)
    size = initial = np.square(residual).sum()
    for _ in range(_MOST_STEPS):
        if size <= _RESIDUAL_SHARE**2 * initial:
            break
        change = applied(direction)
        length = size / (direction * change).sum()
        solution, residual = solution + length * direction, residual - length * change
        size, before = np.square(residual).sum(), size
        direction = residual + size / before * direction
    return solution
