"""What a thermal camera's file says of its counts: their temperatures, and where they lie."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pixmeld.core.arrays import Array

_ZERO_CELSIUS = 273.15
"""In kelvin."""


class Calibration(NamedTuple):
    """A camera's Planck curve, counts = r1 / (r2 (exp(b / T) − f)) − o, and the user's settings."""

    r1: float
    r2: float
    b: float
    f: float
    o: float
    emissivity: float
    reflected: float
    """The temperature of the surroundings that the object reflects, in kelvin."""

    def celsius(self, counts: ArrayLike) -> Array:
        """The object's temperature for each count, as float32; NaN where the curve has none.

        The air between the camera and the object is taken to be perfectly clear.
        """
        with np.errstate(all="ignore"):
            mirrored = self.r1 / (self.r2 * (np.exp(self.b / self.reflected) - self.f))
            received = np.asarray(counts, float) + self.o
            emitted = (received - (1 - self.emissivity) * mirrored) / self.emissivity
            kelvin = self.b / np.log(self.r1 / (self.r2 * emitted) + self.f)
            degrees = (kelvin - _ZERO_CELSIUS).astype(np.float32)
            known = (emitted > 0) & (kelvin > 0) & np.isfinite(degrees)
        return np.where(known, degrees, np.float32("nan"))


class Placement(NamedTuple):
    """Where a camera says that its thermal frame lies in its own photo."""

    scale: float
    """Photo pixels to one thermal pixel."""
    right: float
    """From the photo's centre to the thermal frame's, in photo pixels."""
    down: float


class Radiometry(NamedTuple):
    """Marks a source as a thermal camera's counts."""

    calibration: Calibration | None = None
    """`None` if the file does not tell how its counts become degrees."""
    placement: Placement | None = None
    """`None` unless the scene's other source is the photo from the same file."""
