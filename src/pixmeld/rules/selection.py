"""Rules that take each coefficient from the most active source."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import cv2
import numpy as np

from pixmeld._native import rules as kernels
from pixmeld.core.arrays import Array, Buffers, Floats
from pixmeld.core.errors import UsageError
from pixmeld.core.options import option
from pixmeld.core.threads import over_strips
from pixmeld.rules.base import WINDOWS, Accumulator, Rule, as_band, local_energy, parts


@dataclass(frozen=True)
class Selection(Rule):
    """A rule that takes each coefficient from the source that is most active there.

    Implement `activity`, and streaming, colour and the majority check come with it. A tie goes to
    the greater coefficient, so that the order of the sources does not matter.

    Args:
        window: The side of the window, in coefficients; odd, from 1 to 63.
    """

    @abstractmethod
    def activity(self, band: Array) -> Array:
        """Return a real array of the band's shape; the source with the greatest value wins.

        Args:
            band: One band of a source's luminance, float32 or complex64. Leave it unchanged.
        """

    def start(self) -> Accumulator:
        return Selector(self)


class Selector(Accumulator):
    """The accumulator of a `Selection`: it keeps the most active coefficients so far.

    Args:
        rule: The rule that measures activity.
    """

    def __init__(self, rule: Selection) -> None:
        self.rule = rule
        self.buffers = Buffers()
        self.count = 0
        self.kept: list[Array] = []

    def add(self, guide: Array, channels: Sequence[Array]) -> None:
        activity = as_band(self.rule.activity(guide))
        if activity.shape != guide.shape or activity.dtype != np.float32:
            raise UsageError(f"{type(self.rule).__name__}.activity must be real and {guide.shape}")
        self.select(activity, channels)

    def select(self, activity: Floats, channels: Sequence[Array]) -> None:
        """Keep the coefficients of `channels` wherever `activity` is the greatest so far."""
        shape = activity.shape
        best = self.buffers.get("best", shape)
        self.winning_sources = self.buffers.get("winners", shape, np.uint16)
        if self.count == 0:
            self.kept = [self.buffers.copy(i, band) for i, band in enumerate(channels)]
            best[...] = activity
            self.winning_sources.fill(0)
        else:
            for band, kept in zip(channels, self.kept, strict=True):
                over_strips(kernels.take, shape, activity, parts(band), best, parts(kept))
            over_strips(kernels.rank, shape, activity, self.count, best, self.winning_sources)
        self.count += 1

    def finish(self) -> Sequence[Array]:
        self.count = 0
        return self.kept


@dataclass(frozen=True)
class Max(Selection):
    """Take the coefficient of greatest magnitude.

    Args:
        window: Unused by the rule itself; it sets only the side of the majority check's window.
    """

    name: ClassVar[str] = "max"

    def activity(self, band: Array) -> Array:
        return local_energy(as_band(band), 1)

    def decision_radius(self) -> int:
        return 0


@dataclass(frozen=True)
class Energy(Selection):
    """Take the coefficient of the source with the greatest sum of |C|² in the window.

    Args:
        window: The side of the window, in coefficients; odd, from 1 to 63.
    """

    name: ClassVar[str] = "energy"

    def activity(self, band: Array) -> Array:
        return local_energy(as_band(band), self.window)


@dataclass(frozen=True)
class WindowMax(Selection):
    """Take the coefficient of the source with the greatest |C| anywhere in the window.

    Li, Manjunath and Mitra, "Multisensor image fusion using the wavelet transform", 1995.

    Args:
        window: The side of the window, in coefficients; odd, from 1 to 63.
    """

    name: ClassVar[str] = "window-max"

    def activity(self, band: Array) -> Array:
        square = np.ones((self.window, self.window), np.uint8)
        return cv2.dilate(local_energy(as_band(band), 1), square)


@dataclass(frozen=True)
class Brightest(Selection):
    """Take the greatest value. It is meant for the low-pass band.

    Args:
        window: Unused, as each coefficient is decided by itself.
    """

    name: ClassVar[str] = "max"

    def activity(self, band: Array) -> Array:
        return band.real

    def decision_radius(self) -> int:
        return 0


@dataclass(frozen=True)
class Sml(Selection):
    """Take the source with the greatest sum-modified Laplacian. It is meant for the low-pass band.

    That is the sum of |∂²C/∂x²| + |∂²C/∂y²| over the window.

    Nayar and Nakagawa, "Shape from focus", 1994.

    Args:
        window: The side of the window, in coefficients; odd, from 1 to 63.
        step: The spacing of the second differences, in coefficients; from 1 to 8.
    """

    name: ClassVar[str] = "sml"

    window: int = option(7, "Side of the window, in coefficients", within=WINDOWS, odd=True)
    step: int = option(1, "Spacing of the second differences", within=(1, 8))

    def activity(self, band: Array) -> Array:
        s = self.step
        padded = np.pad(band, s, mode="reflect")
        down = np.abs(2 * band - padded[: -2 * s, s:-s] - padded[2 * s :, s:-s])
        across = np.abs(2 * band - padded[s:-s, : -2 * s] - padded[s:-s, 2 * s :])
        return local_energy(as_band(np.sqrt(down + across)), self.window)

    def decision_radius(self) -> int:
        return self.window // 2 + self.step
