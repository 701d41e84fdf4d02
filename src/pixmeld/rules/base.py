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
"""The least and the greatest side of a rule's window, in coefficients."""


class Accumulator(ABC):
    """Combines one band of all the sources, a source at a time.

    A fusion calls `add` for each source in order, and then `finish`. It may then use the same
    accumulator for another scene.

    Attributes:
        winning_sources: Set this to let the majority check work on your rule: a uint16 array of
            the band's shape, with the index of the source that won each coefficient, or 65535
            for a tie. It is read after `finish`. If it stays `None`, the band is left as it is.
    """

    winning_sources: Array | None = None

    @abstractmethod
    def add(self, guide: Array, channels: Sequence[Array]) -> None:
        """Take in one source. The arrays are overwritten later, so copy what you keep.

        Args:
            guide: The band of the source's luminance, on which to decide.
            channels: The same band of each channel, to which to apply the decision. For a grey
                image this holds only `guide`.
        """

    @abstractmethod
    def finish(self) -> Sequence[Array]:
        """Return the fused band of each channel, and be ready to start again."""


@dataclass(frozen=True, kw_only=True)
class Rule(Settings, ABC):
    """The frozen settings of a rule, which says how the sources' bands combine.

    To add your own, subclass it and implement `start`; or subclass `Selection`, which is less
    work. Bands are float32 or complex64, from images on the scale of 0..1.

    Args:
        window: The side of the window, in coefficients; odd, from 1 to 63.

    Attributes:
        name: What method strings and reports call the rule.
    """

    name: ClassVar[str] = "custom"

    window: int = option(3, "Side of the window, in coefficients", within=WINDOWS, odd=True)

    @abstractmethod
    def start(self) -> Accumulator:
        """Return a new accumulator. A fusion asks for one per band."""

    def decision_radius(self) -> int:
        """Return how many coefficients away, along either axis, a decision looks.

        Tiles overlap by enough to cover it. The default is `window // 2`. Override it if your
        rule looks further, or tiles may differ from a fusion of the whole along their joins.
        """
        return self.window // 2


def parts(band: Array) -> Floats:
    """View a band as kernels take it: height × width × (value, or real and imaginary)."""
    return band[..., None].view(np.float32)


def local_energy(band: Array, window: int, out: Floats | None = None) -> Floats:
    """Return the sum of |band|² over a square of side `window`, with mirrored borders."""
    if out is None:
        out = np.empty(band.shape, np.float32)
    over_strips(kernels.energy, band.shape, parts(band), window, out)
    return out


def as_band(values: Array) -> Array:
    """Convert what a user's transform or rule returned to contiguous float32 or complex64."""
    return np.require(values, np.complex64 if np.iscomplexobj(values) else np.float32, ("C", "A"))
