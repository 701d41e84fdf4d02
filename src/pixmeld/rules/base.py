"""What a fusion rule is."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pixmeld._native import rules as kernels
from pixmeld.core.arrays import Array, Floats
from pixmeld.core.options import Settings, option
from pixmeld.core.threads import over_strips

WINDOWS = (1, 63)


class Accumulator(ABC):
    """Combines one band of all the sources, a source at a time. `finish` readies it for reuse."""

    winning_sources: Array | None = None
    """The index of the strongest source at each coefficient, if the rule has such a thing."""

    @abstractmethod
    def add(self, guide: Array, channels: Sequence[Array]) -> None:
        """Take one source: decide on the band of its luminance, and apply that to `channels`.

        The arrays are overwritten after the call, so copy what you keep.
        """

    @abstractmethod
    def finish(self) -> Sequence[Array]:
        """The fused band of each channel."""


@dataclass(frozen=True, kw_only=True)
class Rule(Settings, ABC):
    """Frozen settings of a rule. Bands are real or complex, from images on the scale of 0..1."""

    name: ClassVar[str] = "custom"

    window: int = option(3, "Side of the window, in coefficients", within=WINDOWS, odd=True)

    @abstractmethod
    def start(self) -> Accumulator:
        """A new accumulator for one band."""

    def decision_radius(self) -> int:
        """How many coefficients away a decision looks."""
        return self.window // 2


def parts(band: Array) -> Floats:
    """A band as kernels take it: height × width × (value, or real and imaginary)."""
    return band[..., None].view(np.float32)


def local_energy(band: Array, window: int, out: Floats | None = None) -> Floats:
    """The sum of |band|² over a square window, with mirrored borders."""
    if out is None:
        out = np.empty(band.shape, np.float32)
    over_strips(kernels.energy, band.shape, parts(band), window, out)
    return out


def as_band(values: Array) -> Array:
    """What a user's transform or rule returns, as kernels take it."""
    return np.require(values, np.complex64 if np.iscomplexobj(values) else np.float32, ("C", "A"))
