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


class Denoiser:
    """For the bands of one plan; `noise_bands` picks those with the least picture in them."""

    def __init__(
        self,
        shape: Shape,
        forward: Callable[[Array], Bands],
        noise_bands: Callable[[Bands], Sequence[Array]],
    ) -> None:
        self._shape, self._forward, self.noise_bands = shape, forward, noise_bands

    def thresholds(self, bands: Bands) -> Array:
        """For each detail band, the noise's variance over the deviation of the rest."""
        noise = self._noise_power * self._spread(bands) ** 2
        signal = np.array([_power(band) for band in bands.details]) - noise
        thresholds: Array = noise / np.sqrt(np.maximum(signal, 1e-12 * GREY_LEVEL**2))
        return thresholds

    @cached_property
    def _noise_power(self) -> Array:
        """The power that white noise of unit spread has in each band, by trying some."""
        noise = np.random.default_rng(0).standard_normal(self._shape, np.float32)
        # Faint and on mid-grey, where a contrast pyramid is linear too.
        bands = self._forward(0.5 + 0.02 * noise)
        by_level = {n: np.mean([_power(b) for b in bands.level(n)]) for n in set(bands.levels)}
        variance = np.mean([np.mean(b.view(np.float32) ** 2) for b in self.noise_bands(bands)])
        power: Array = np.array([by_level[n] for n in bands.levels]) / max(float(variance), 1e-12)
        return power

    def _spread(self, bands: Bands) -> float:
        """The noise's deviation in the noise bands, from the median magnitude."""
        values = np.concatenate([b.view(np.float32).ravel() for b in self.noise_bands(bands)])
        # An odd step samples real and imaginary parts alike.
        return float(np.median(np.abs(values[:: values.size // _MOST_SAMPLES | 1]))) / 0.6745


def shrink(bands: Bands, thresholds: Array) -> None:
    """Reduce each magnitude by its band's threshold, in place, keeping the sign or phase."""
    for band, threshold in zip(bands.details, thresholds, strict=True):
        magnitude = np.sqrt(local_energy(band, 1))
        np.maximum(magnitude, float(threshold) + 1e-20, out=magnitude)
        band *= 1 - float(threshold) / magnitude


def _power(band: Array) -> float:
    return float(local_energy(band, 1).mean())
