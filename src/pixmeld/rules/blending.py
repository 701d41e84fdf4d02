"""Rules that mix the sources' coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pixmeld._native import rules as kernels
from pixmeld.core.arrays import Array, Buffers
from pixmeld.core.options import option
from pixmeld.core.threads import over_strips
from pixmeld.rules.base import Accumulator, Rule, local_energy, parts
from pixmeld.rules.selection import Energy, Selector

_LEAST_ENERGY = 1e-20
"""Added to every energy, so that sources that are all flat get equal weights."""


@dataclass(frozen=True)
class Mean(Rule):
    """Take the mean of the sources' coefficients.

    Args:
        window: Unused, as each coefficient is averaged by itself.
    """

    name: ClassVar[str] = "mean"

    def start(self) -> Accumulator:
        return _Sums()

    def decision_radius(self) -> int:
        return 0


class _Sums(Accumulator):
    def __init__(self) -> None:
        self.buffers = Buffers()
        self.count = 0
        self.sums: list[Array] = []

    def add(self, guide: Array, channels: Sequence[Array]) -> None:
        if self.count == 0:
            self.sums = [self.buffers.copy(i, band) for i, band in enumerate(channels)]
        else:
            for total, band in zip(self.sums, channels, strict=True):
                total += band
        self.count += 1

    def finish(self) -> Sequence[Array]:
        for total in self.sums:
            total /= self.count
        self.count = 0
        return self.sums


@dataclass(frozen=True)
class Match(Rule):
    """Take the source with most energy where the sources differ, and their mean where they agree.

    With `E` the window sum of |C|², the match is `M = (E(ΣC) - ΣE(C)) / ((N - 1) ΣE(C))`, and the
    mean gets the weight `(M - threshold) / (1 - threshold)`, from 0 to 1. For two sources that is
    Burt and Kolczynski, "Enhanced image capture through fusion", 1993.

    Args:
        window: The side of the window, in coefficients; odd, from 1 to 63.
        threshold: The match above which sources are mixed, from 0.5 to 1. At 1 none are.
    """

    name: ClassVar[str] = "match"

    threshold: float = option(0.75, "The match above which sources are mixed", within=(0.5, 1))

    def start(self) -> Accumulator:
        energy = Energy(window=self.window)
        return Matcher(energy, self.threshold) if self.threshold < 1 else energy.start()


class Matcher(Selector):
    """The accumulator of `Match`: it selects by energy, and keeps the sums for the mean."""

    def __init__(self, rule: Energy, threshold: float) -> None:
        super().__init__(rule)
        self._threshold = threshold
        self._sums = _Sums()

    def add(self, guide: Array, channels: Sequence[Array]) -> None:
        energy = local_energy(guide, self.rule.window, self.buffers.get("energy", guide.shape))
        self.select(energy, channels)
        self._sums.add(
            guide, [energy, *channels] if guide is channels[0] else [energy, guide, *channels]
        )

    def finish(self) -> Sequence[Array]:
        total, guide = self._sums.sums[:2]
        joint = local_energy(guide, self.rule.window, self.buffers.get("energy", guide.shape))
        for summed, kept in zip(self._sums.sums[-len(self.kept) :], self.kept, strict=True):
            arguments = (joint, total, parts(summed), self.count, self._threshold, parts(kept))
            over_strips(kernels.match, guide.shape, *arguments)
        self._sums.count = 0
        return super().finish()

    def takes_pair(self, band: Array) -> bool:
        """Whether `fuse_pair` can combine two bands like this one."""
        return self.rule.window == 3 and band.dtype == np.float32

    def fuse_pair(self, a: Array, b: Array) -> Array:
        """Return what adding two grey sources and finishing would, in one pass over memory."""
        fused = self.buffers.get(0, a.shape)
        over_strips(kernels.match_pair, a.shape, a, b, self._threshold, fused)
        return fused


@dataclass(frozen=True)
class Soft(Rule):
    """Take a mean weighted by the fourth power of each source's energy in the window.

    Args:
        window: The side of the window, in coefficients; odd, from 1 to 63.
    """

    name: ClassVar[str] = "soft"

    def start(self) -> Accumulator:
        return _SoftMean(self.window)


class _SoftMean(Accumulator):
    """Weights are held relative to the greatest energy so far, as their powers would underflow."""

    def __init__(self, window: int) -> None:
        self._window = window
        self.buffers = Buffers()
        self.count = 0
        self._sums: list[Array] = []

    def add(self, guide: Array, channels: Sequence[Array]) -> None:
        shape, buffers = guide.shape, self.buffers
        energy = local_energy(guide, self._window, buffers.get("energy", shape))
        energy += _LEAST_ENERGY
        best, total = buffers.get("best", shape), buffers.get("total", shape)
        self.winning_sources = buffers.get("winners", shape, np.uint16)
        if self.count == 0:
            self._sums = [buffers.copy(i, band) for i, band in enumerate(channels)]
            best[...], total[...], self.winning_sources[...] = energy, 1, 0
        else:
            before = buffers.copy("before", best)
            over_strips(kernels.rank, shape, energy, self.count, best, self.winning_sources)
            for weight in (before, energy):
                weight /= best
                weight *= weight
                weight *= weight
            total *= before
            total += energy
            for summed, band in zip(self._sums, channels, strict=True):
                summed *= before
                summed += np.multiply(band, energy, out=buffers.get("term", shape, band.dtype))
        self.count += 1

    def finish(self) -> Sequence[Array]:
        for summed in self._sums:
            summed /= self.buffers.get("total", summed.shape)
        self.count = 0
        return self._sums
