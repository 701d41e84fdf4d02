"""The shapes and types of a plan's bands: making them, and checking those that come back."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from pixmeld.core.arrays import Array, Floats, Shape
from pixmeld.core.bands import Bands
from pixmeld.core.errors import PixmeldError


@dataclass(frozen=True)
class BandShapes:
    """The shapes and types of the bands that a plan gives.

    Args:
        details: The detail bands' shapes, by level (the finest first) and then by direction.
        dtype: The type of the detail bands: float32 or complex64.
        lowpass: The shape of the low-pass band, which is float32.
    """

    details: list[list[Shape]]
    dtype: DTypeLike
    lowpass: Shape

    def allocate(self, spare: Bands | None) -> Bands:
        """Return bands to write into, reusing the arrays of `spare` where they fit."""
        shapes = [shape for level in self.details for shape in level]
        fits = spare is not None and len(spare.details) == len(shapes)
        return Bands(
            [
                writable(spare.details[i] if spare and fits else None, shape, self.dtype)
                for i, shape in enumerate(shapes)
            ],
            tuple(at for at, level in enumerate(self.details, 1) for _ in level),
            writable(spare.lowpass if spare else None, self.lowpass),
        )

    def checked(self, bands: Bands) -> tuple[list[list[Array]], Floats]:
        """Check the shapes of `bands`; return the details by level, and the low-pass band."""
        shapes = [shape for level in self.details for shape in level]
        if [np.shape(band) for band in (*bands.details, bands.lowpass)] != [*shapes, self.lowpass]:
            raise PixmeldError("these bands do not have the shapes that this plan's forward gives")
        details = (np.require(band, self.dtype, ("C", "A")) for band in bands.details)
        return (
            [[next(details) for _ in level] for level in self.details],
            np.require(bands.lowpass, np.float32, ("C", "A")),
        )


def writable(spare: Array | None, shape: Shape, dtype: DTypeLike = np.float32) -> Array:
    """Return `spare` if a kernel can write this shape and type into it, or else a new array."""
    if spare is not None and spare.shape == shape and spare.dtype == dtype and spare.flags.carray:
        return spare
    return np.empty(shape, dtype)
