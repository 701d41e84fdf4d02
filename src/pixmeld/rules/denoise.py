"""BayesShrink, for any transform.

Chang, Yu and Vetterli, "Adaptive wavelet thresholding for image denoising and compression", 2000.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from pixmeld.core.arrays import GREY_LEVEL, Array, Shape
from pixmeld.core.bands import Bands
from pixmeld.rules.base import local_energy

_MOST_SAMPLES = 1 << 18
"""A median of this many coefficients is as good as that of them all."""
_MEDIAN_MAGNITUDE = 0.6745
"""The median of |x| for Gaussian noise, in deviations."""


class Denoiser:
    """Finds the thresholds for the bands of one plan.

    Args:
        shape: The height and width of the plan's images.
        forward: The plan's forward transform.
        noise_bands: Picks the bands with the least picture in them.
    """

    def __init__(
        self,
        shape: Shape,
        forward: Callable[[Array], Bands],
        noise_bands: Callable[[Bands], Sequence[Array]],
    ) -> None:
        self._shape, self._forward, self.noise_bands = shape, forward, noise_bands

    def thresholds(self, bands: Bands) -> Array:
        """Return, for each detail band, the noise's variance over the signal's deviation."""
        noise = self._noise_power * self._noise_deviation(bands) ** 2
        signal = np.array([_power(band) for band in bands.details]) - noise
        thresholds: Array = noise / np.sqrt(np.maximum(signal, 1e-12 * GREY_LEVEL**2))
        return thresholds

    @cached_property
    def _noise_power(self) -> Array:
        """The power in each band of noise whose deviation is 1 in the noise bands, by trial."""
        noise = np.random.default_rng(0).standard_normal(self._shape, np.float32)
        # Faint and on mid-grey, where a contrast pyramid is linear too.
        bands = self._forward(0.5 + 0.02 * noise)
        by_level = {n: np.mean([_power(b) for b in bands.level(n)]) for n in set(bands.levels)}
        variance = np.mean([np.mean(b.view(np.float32) ** 2) for b in self.noise_bands(bands)])
        power: Array = np.array([by_level[n] for n in bands.levels]) / max(float(variance), 1e-12)
        return power

    def _noise_deviation(self, bands: Bands) -> float:
        """Return the noise's deviation in the noise bands, from their median magnitude."""
        values = np.concatenate([b.view(np.float32).ravel() for b in self.noise_bands(bands)])
        # An odd step samples real and imaginary parts alike.
        sample = values[:: values.size // _MOST_SAMPLES | 1]
        return float(np.median(np.abs(sample))) / _MEDIAN_MAGNITUDE


def shrink(bands: Bands, thresholds: Array) -> None:
    """Reduce each magnitude by its band's threshold, in place, keeping the sign or phase."""
    for band, threshold in zip(bands.details, thresholds, strict=True):
        magnitude = np.sqrt(local_energy(band, 1))
        np.maximum(magnitude, float(threshold) + 1e-20, out=magnitude)
        band *= 1 - float(threshold) / magnitude


def _power(band: Array) -> float:
    return float(local_energy(band, 1).mean())
