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
    """A transform prepared for images of one shape.

    It owns its padding, tables and scratch arrays, so only one thread at a time may use it.
    """

    @abstractmethod
    def forward(self, image: Array, out: Bands | None = None) -> Bands:
        """Split an image into bands.

        Args:
            image: A 2-D array of the plan's shape, on the scale of 0..1.
            out: An earlier result, whose arrays may be overwritten and returned. A subclass is free
                to ignore it.

        Returns:
            The bands, which the caller may change in place.
        """

    @abstractmethod
    def inverse(self, bands: Bands, out: Floats | None = None) -> Floats:
        """Rebuild an image from its bands.

        Args:
            bands: Bands of the shapes that `forward` gives. They must be left as they are.
            out: A float32 array of the plan's shape, which may be overwritten and returned. A
                subclass is free to ignore it.

        Returns:
            The image, not clipped.
        """


@dataclass(frozen=True)
class Transform(Settings, ABC):
    """The frozen settings of a multiscale transform.

    To add your own, subclass it and implement `plan`. The other methods have defaults that suit a
    dyadic transform. Override `tile_reach` and `tile_period` to make fusion in tiles exact, and
    `noise_bands` to improve denoising.

    Args:
        levels: The number of detail levels, from 1 to 16. By default it follows the image's size.

    Attributes:
        name: What method strings and reports call the transform.
    """

    name: ClassVar[str] = "custom"

    levels: int | None = option(
        None, "Detail levels; by default they follow the size", within=(1, MOST_LEVELS), kind=int
    )

    @abstractmethod
    def plan(self, shape: Shape) -> TransformPlan:
        """Return a plan with `depth(shape)` levels.

        Args:
            shape: The height and width of the images that the plan will take.
        """

    def depth(self, shape: Shape) -> int:
        """Return the number of detail levels.

        That is `levels` if set; otherwise as many as leave 16 samples on the short side, up to 6.

        Args:
            shape: The image's height and width.
        """
        return self.levels or max(1, min(min(shape).bit_length() - 5, 6))

    def sized_for(self, shape: Shape) -> Self:
        """Return a copy with `levels` set, and no deeper than the image has scales.

        A fusion calls this with the whole image's shape before it makes any plan, so that every
        tile gets the same transform. Override it to fix any other setting that follows the size.

        Args:
            shape: The height and width of the whole image.
        """
        deepest = max(1, (max(shape) - 1).bit_length())
        return replace(self, levels=min(self.depth(shape), deepest))

    def tile_reach(self, radius: int) -> int | None:
        """Return how far, in pixels, a source pixel can affect the fused image.

        Tiles overlap by this much, which makes them agree with a fusion of the whole. Count the
        analysis filters, the rule and the synthesis filters. The default, `None`, is for filters
        without end: tiles then get a generous margin, and agree only nearly. It is called on the
        result of `sized_for`, so `levels` is set.

        Args:
            radius: How many coefficients away the rules and the majority check look.
        """
        return None

    def tile_period(self) -> int:
        """Return the least shift, in pixels, that only shifts the coefficients.

        Tiles start at multiples of it, so that they sample the bands as the whole image would.
        The default is `2**levels`; an undecimated transform may return 1. It is called on the
        result of `sized_for`, so `levels` is set.
        """
        return 1 << (self.levels or 0)

    def noise_bands(self, bands: Bands) -> list[Array]:
        """Return the bands from whose median magnitude `denoise` estimates the noise.

        They should be those with the least picture in them, such as the finest diagonals. The
        default is all of the finest level.

        Args:
            bands: What this transform's plan gave for one image.
        """
        return bands.level(1)


def as_plane(image: Array, shape: Shape) -> Floats:
    """Return `image` as contiguous float32, or raise `PixmeldError` if it is not of `shape`."""
    if np.shape(image) != tuple(shape):
        raise PixmeldError(f"this plan is for shape {tuple(shape)}, not {np.shape(image)}")
    return np.require(image, np.float32, ("C", "A"))
