"""Algorithms 7 and 8 as published: a source's weight is its measure relative to the others'."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pixmeld import rules
from pixmeld.core.arrays import Array, Shape
from pixmeld.core.bands import Bands
from pixmeld.core.options import option
from pixmeld.core.stack import Stack
from pixmeld.core.threads import parallel_map
from pixmeld.methods.base import Fused, Plan
from pixmeld.methods.published.entropy.base import WeightedMethod
from pixmeld.methods.published.entropy.measures import (
    DIRECTIONS,
    LEAST_SCORE,
    Interband,
    enlarged,
    gradient_entropies,
)
from pixmeld.methods.published.multiscale import Multiscale, recipe_of
from pixmeld.methods.published.multiscale_plan import MultiscalePlan, Shrinkage

Measure = Callable[[Bands], list[Array]]
"""From a source's bands to ln M: a map for each band, or one for each level."""

_LEAST_ENTROPY = 1e-6
"""Added to a product of entropies on 0..1, by which the intraband measure divides."""
_LEAST_LOG_WEIGHT = -30
"""Keeps weights clear of float32's subnormal numbers, which are slow."""
_K_HELP = "Exponent of the measure; higher favours the more structured source more"


@dataclass(frozen=True)
class _Published(WeightedMethod[Shrinkage]):
    """What the paper's two algorithms share: all but the measure of structure."""

    citation = (
        'Yang, Mao and Chen, "Multiresolution based local structured information entropy for '
        'robust multimodal image fusion", 2006'
    )

    lowpass: str = option(
        "mean",
        "How the low-pass bands combine; weighted takes the coarsest level's weights",
        choices=("weighted", *rules.LOWPASS_RULES),
    )
    denoise: bool = option(False, "Shrink each source's coefficients too (BayesShrink)")
    normalize: str = option(
        "sum", "What the weights are divided by; the paper uses sum", choices=("sum", "max")
    )
    k: float = option(8.0, _K_HELP, within=(0, 256))

    @abstractmethod
    def _structure_measure(self) -> Measure: ...

    def fusion(self) -> Multiscale:
        return replace(super().fusion(), denoise=self.denoise)

    def measure(self, stack: Stack, *, in_tiles: bool) -> Shrinkage:
        return self.fusion().measure(stack, in_tiles=in_tiles)

    def plan(self, shape: Shape) -> Plan:
        return _RelativePlan(self, shape)


@dataclass(frozen=True)
class IntrabandEntropy(_Published):
    """Weights from the entropy of the gradients within each band (algorithm 7)."""

    name = "intraband-entropy"
    summary = "Wavelet bands weighted by the entropy of their gradients; in practice prefer noisy"

    k: float = option(16.0, _K_HELP, within=(0, 256))

    def _structure_measure(self) -> Measure:
        def of_band(band: Array) -> Array:
            length, angle = gradient_entropies(band, self.window)
            measure: Array = -np.log(_LEAST_ENTROPY + length * angle)
            return measure

        return lambda bands: parallel_map(of_band, bands.details)


@dataclass(frozen=True)
class InterbandEntropy(_Published):
    """Weights from how the bands vary together over space, direction and scale (algorithm 8)."""

    name = "interband-entropy"
    summary = "Wavelet bands weighted by how they vary together; in practice prefer noisy"

    def _structure_measure(self) -> Measure:
        return partial(_interband_measure, Interband(self.window), math.log(self.window**2))


def _interband_measure(interband: Interband, base: float, bands: Bands) -> list[Array]:
    """Equation 15; `base` is the logarithm of the window's area."""
    measures = []
    interband.load(bands)
    for level in sorted(set(bands.levels)):
        measure = 1 - interband.neighbourhood(level) / math.log(DIRECTIONS)
        for entropy in (interband.directions, interband.amplitude, interband.phase):
            measure *= 1 - entropy(level) / base
        measures.append(np.log(np.maximum(measure, LEAST_SCORE)))
    return measures


class _RelativePlan(MultiscalePlan):
    """One pass measures the sources, and the next fuses them."""

    def __init__(self, method: _Published, shape: Shape) -> None:
        super().__init__(recipe_of(method.fusion()), shape)
        self._method, self._structure_measure = method, method._structure_measure()
        self._weights: list[Array] = []
        """For each band or level: sources × height × width."""

    def fuse(self, stack: Stack, statistics: Shrinkage, *, want_map: bool) -> Fused:
        measures = [self._structure_measure(next(self.split(frame, 1))) for frame in stack]
        self._weights = parallel_map(self._relative, zip(*measures, strict=True))
        return super().fuse(stack, statistics, want_map=want_map)

    def _relative(self, measures: Sequence[Array]) -> Array:
        """Equations 14 and 17: the sources' weights, from the logarithms of their measures."""
        weights = np.stack(measures)
        weights -= weights.max(axis=0)
        np.exp(np.maximum(self._method.k * weights, _LEAST_LOG_WEIGHT), out=weights)
        if self._method.normalize == "sum":
            weights /= weights.sum(axis=0)
        return weights

    def weight_bands(self, index: int, slots: Sequence[Bands]) -> None:
        bands_per_map = len(slots[0].details) // len(self._weights)
        for bands in slots:
            for at, band in enumerate(bands.details):
                band *= self._weights[at // bands_per_map][index]
        if self._method.lowpass == "weighted":
            coarsest = self._weights[-DIRECTIONS // bands_per_map :]
            # Relative to their mean, which the low-pass rule then takes.
            weight = np.mean([each[index] / each.mean(axis=0) for each in coarsest], axis=0)
            for bands in slots:
                bands.lowpass[...] *= enlarged(weight, bands.lowpass.shape)
