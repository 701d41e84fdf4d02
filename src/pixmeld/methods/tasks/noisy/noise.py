"""Finding the noise in one source. Entropy tells it from texture, and energy gives its strength.

Noise here is the expected |D|² of a coefficient. It is measured on cells: every fourth position.
"""

import math
from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from pixmeld.core.arrays import Array, Floats
from pixmeld.core.bands import Bands
from pixmeld.methods.published.entropy.measures import (
    DIRECTIONS,
    FLAT,
    LEAST_SCORE,
    Interband,
    enlarged,
    halved,
)
from pixmeld.transforms.dtcwt import Dtcwt

CELL = 4
"""The spacing, in coefficients, of the positions at which noise is measured."""
INTENSITIES = np.linspace(0, 1, 33)
"""The brightnesses at which `NoiseModel.by_intensity` is given."""
_BINS, _LEAST_BIN_SHARE = 10, 1 / 50
"""Noise is measured in so many bins of intensity, if they hold this share of the windows."""
_QUIET_QUANTILE, _QUIET_FACTOR = 0.2, 1.25
"""This quantile of a bin's energies is its noise floor; up to this factor above it is quiet."""
_UNCLIPPED = 0.03, 0.97
"""The intensities between which a window's noise is whole."""
_MOST_GAP = 0.05
"""The share of a window that may be a gap. With more, it would pass for a quiet one."""
_SCORE_RAMP = math.log(40), math.log(200)
"""The logarithm of a score over that of white noise, from noise to structure."""
_RISE_RAMP = 1.3, 1.8
"""The second level's energy over the first's, from white noise to texture."""
_WHITE_RAMP, _COARSE_RAMP, _MODEL_RAMP = (0.3, 0.8), (0.15, 0.5), (0.25, 0.55)
"""The structure masks over which these fade out as being picture: local white noise, the second
level's excess of noise over the first's, and the whole noise model."""


@dataclass(frozen=True)
class NoiseModel:
    """Noise that covers a whole source: `by_intensity` at a pixel's brightness, times `by_band`."""

    by_intensity: Array
    """The first level's noise at each of `INTENSITIES`."""
    by_band: Array
    """Levels × directions: each band's noise relative to `by_intensity`."""


def ramp(values: Array | float, low: float, high: float) -> Array:
    """0 up to `low`, and 1 from `high`."""
    return np.clip((values - low) / (high - low), 0, 1)


def local_mean(field: Array, window: int) -> Array:
    """The mean over a square of side `window` around each value, with mirrored borders."""
    return cv2.blur(field, (window, window), borderType=cv2.BORDER_REFLECT)


class NoiseEstimator(Interband):
    """Tells noise from structure in the loaded bands, by comparing them with white noise's."""

    def __init__(self, window: int) -> None:
        super().__init__(window, CELL)
        self._masks: dict[int, Array] = {}

    def load(self, bands: Bands) -> None:
        super().load(bands)
        self._masks = {}

    def structure_mask(self, level: int) -> Array:
        """From 0 where the bands look like white noise to 1 where they look like structure."""
        if level not in self._masks:
            times_noise = self._score(level) / _noise_scores(self.window)[level > 1]
            self._masks[level] = ramp(np.log(times_noise), *_SCORE_RAMP)
        return self._masks[level]

    def white_noise(self) -> Array:
        """On the first level's cells: noise that shows itself locally, wherever it is.

        It has no structure, and unlike a texture it has no more energy at the second level.
        """
        # An edge lights up to three directions.
        fine, coarse = (np.sort(self.energies(n), axis=0)[:3].mean(axis=0) for n in (1, 2))
        rise = enlarged(coarse, fine.shape) / (fine + FLAT**2)
        noise: Array = (
            fine * (1 - ramp(rise, *_RISE_RAMP)) * (1 - ramp(self.structure_mask(1), *_WHITE_RAMP))
        )
        return noise

    def _score(self, level: int) -> Array:
        """Equation 15 without the phase, and with each entropy over the most that it can be."""
        score = 1 - self.neighbourhood(level) / math.log(DIRECTIONS - 1)
        score *= 1 - self.directions(level) / math.log(DIRECTIONS)
        score *= 1 - self.amplitude(level) / math.log(len(self.scales(level)))
        return np.maximum(score, LEAST_SCORE)


@cache
def _noise_scores(window: int) -> list[float]:
    """The median score of white noise at the first level, and at any other."""
    noise = np.random.default_rng(0).standard_normal((384, 384), np.float32)
    estimator = NoiseEstimator(window)
    estimator.load(Dtcwt(levels=3).plan(noise.shape).forward(noise))
    return [float(np.median(estimator._score(level))) for level in (1, 2)]


def fit_noise_model(
    plane: Floats, bands: Bands, estimator: NoiseEstimator, coverage: Array | None
) -> NoiseModel:
    """Fit the noise to the quietest windows of each brightness, unless even they hold structure.

    `estimator` holds `bands` before the call, and others after it.
    """
    levels = bands.levels[-1]
    energy = estimator.energies(1).mean(axis=0)

    def in_windows(image: Array) -> Array:
        return halved(halved(local_mean(halved(image), estimator.window)))

    intensity = in_windows(plane)
    dark, bright = min(_UNCLIPPED[0], intensity.mean() / 4), _UNCLIPPED[1]
    usable = (energy > FLAT**2) & (intensity > dark) & (intensity < bright)
    if coverage is not None:
        usable &= in_windows(np.float32(1) * (coverage == 0)) < _MOST_GAP
    by_intensity = _noise_floor(
        intensity[usable], energy[usable], least=intensity.size * _LEAST_BIN_SHARE
    )
    expected = np.interp(intensity, INTENSITIES, by_intensity)
    quiet = usable & (energy < _QUIET_FACTOR * expected)
    if not quiet.any():
        return NoiseModel(by_intensity, np.zeros((levels, DIRECTIONS)))

    def at_quiet(coarse: Array) -> Array:
        picked: Array = enlarged(coarse, intensity.shape)[quiet]
        return picked

    fine = np.median(estimator.energies(1)[:, quiet] / expected[quiet], axis=1)
    coarse = np.array([at_quiet(each) for each in estimator.energies(2)]) / expected[quiet]
    quieter = coarse.mean(axis=0) <= np.median(coarse.mean(axis=0))
    coarse = np.median(coarse[:, quieter], axis=1)
    estimator.load(_whitened(bands, plane, by_intensity))
    masks = (
        estimator.structure_mask(1)[quiet].mean(),
        at_quiet(estimator.structure_mask(2))[quieter].mean(),
    )
    # Correlated noise is stronger at the second level, but so is a picture under white noise.
    coarse -= np.maximum(coarse - fine.mean(), 0) * ramp(masks[1], *_COARSE_RAMP)
    # The spectrum of blurred white noise levels off at about this rate.
    rise = max(coarse.mean() / fine.mean(), 1)
    later = [coarse.mean() * rise ** (0.5 if at > 2 else 0.4) for at in range(2, levels)]
    by_band = np.array([fine, coarse, *([value] * DIRECTIONS for value in later)])
    return NoiseModel(by_intensity, by_band * (1 - ramp(min(masks), *_MODEL_RAMP)))


def look_up(by_intensity: Array, intensity: Floats) -> Array:
    """The noise at each pixel's intensity, from a table: `np.interp` is several times as slow."""
    table = np.interp(np.linspace(0, 1, 1024), INTENSITIES, by_intensity).astype(np.float32)
    return table.take((intensity * 1023 + 0.5).astype(np.intp), mode="clip")


def _whitened(bands: Bands, plane: Floats, by_intensity: Array) -> Bands:
    """The finer bands over their noise: speckle that follows the shading looks structured."""
    noise, details = look_up(by_intensity / by_intensity.mean(), local_mean(halved(plane), 3)), []
    for level in (1, 2, 3):
        scale = 1 / np.sqrt(local_mean(noise, 3))
        details += [band * scale for band in bands.level(level)]
        noise = halved(noise)
    return Bands(details, bands.levels[: len(details)], bands.lowpass)


def _noise_floor(intensity: Array, energy: Array, least: float) -> Array:
    """At `INTENSITIES`, the most noise that no bin with over `least` windows contradicts."""
    bounds = []
    bins = (intensity * _BINS).astype(int)
    for inside in (bins == at for at in range(_BINS)):
        if inside.sum() > least:
            floor = np.quantile(energy[inside], _QUIET_QUANTILE)
            centre = float(intensity[inside & (energy <= floor)].mean())
            ratio = np.maximum(INTENSITIES, 0.01) / max(centre, 0.01)
            # Noise grows no faster than speckle does, and falls little unless white clips it.
            darker = np.minimum(1 / ratio, 4 if centre > 0.75 else 1.5)
            bounds.append(floor * np.where(ratio >= 1, ratio**2, darker))
    return np.min(bounds, axis=0) if bounds else np.zeros_like(INTENSITIES)
