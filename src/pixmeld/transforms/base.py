"""What a multiscale transform is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from pixmeld.core.arrays import Array, Floats, Shape
from pixmeld.core.bands import Bands
from pixmeld.core.errors import PixmeldError
from pixmeld.core.options import Settings, option

MOST_LEVELS = 16


class TransformPlan(ABC):
    """A transform for one shape. It owns padding, tables and scratch, so one thread uses it."""

    @abstractmethod
    def forward(self, image: Array, out: Bands | None = None) -> Bands:
        """Split a 2-D image. `out` is an earlier result, whose arrays may be reused."""

    @abstractmethod
    def inverse(self, bands: Bands, out: Floats | None = None) -> Floats:
        """Rebuild the image, leaving `bands` as they are. `out` may be reused for the result."""


@dataclass(frozen=True)
class Transform(Settings, ABC):
    """Frozen settings of a transform. Subclass it and implement `plan` to add your own."""

    name: ClassVar[str] = "custom"

    levels: int | None = option(
        None, "Detail levels; by default they follow the size", within=(1, MOST_LEVELS), kind=int
    )

    @abstractmethod
    def plan(self, shape: Shape) -> TransformPlan:
        """Prepare for images of `shape`, with `depth(shape)` levels."""

    def depth(self, shape: Shape) -> int:
        """`levels` if set; otherwise as many as leave 16 samples on the short side, up to 6."""
        return self.levels or max(1, min(min(shape).bit_length() - 5, 6))

    def sized_for(self, shape: Shape) -> Self:
        """With the depth fixed for a whole image, and no deeper than that image has scales."""
        deepest = max(1, (max(shape) - 1).bit_length())
        return replace(self, levels=min(self.depth(shape), deepest))

    def tile_reach(self, radius: int) -> int | None:
        """How far, in pixels, a source pixel can affect a fusion; `None` if without limit.

        `radius` is how many coefficients away the rule looks. `levels` is set.
        """
        return None

    def tile_period(self) -> int:
        """Shifts by a multiple of this only shift the coefficients. `levels` is set."""
        return 1 << (self.levels or 0)

    def noise_bands(self, bands: Bands) -> list[Array]:
        """The bands with the least picture in them, from which noise is estimated."""
        return bands.level(1)


def as_plane(image: Array, shape: Shape) -> Floats:
    """`image` as a kernel takes it, for a plan of `shape`."""
    if np.shape(image) != tuple(shape):
        raise PixmeldError(f"this plan is for shape {tuple(shape)}, not {np.shape(image)}")
    return np.require(image, np.float32, ("C", "A"))
