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
SHADES = np.linspace(0, 1, 33)
"""The brightnesses at which `Grain.by_shade` is given."""
_BINS = 10


@dataclass(frozen=True)
class Grain:
    """Noise that covers a whole source: `by_shade` at a pixel's brightness, times `by_band`."""

    by_shade: Array
    by_band: Array
    """Levels × directions."""


def ramp(values: Array | float, low: float, high: float) -> Array:
    """0 up to `low`, and 1 from `high`."""
    return np.clip((values - low) / (high - low), 0, 1)


def local_mean(field: Array, window: int) -> Array:
    return cv2.blur(field, (window, window), borderType=cv2.BORDER_REFLECT)


class Gauge(Interband):
    """Compares bands with those of white noise."""

    def __init__(self, window: int) -> None:
        super().__init__(window, CELL)
        self._gates: dict[int, Array] = {}

    def load(self, bands: Bands) -> None:
        super().load(bands)
        self._gates = {}

    def gate(self, level: int) -> Array:
        """From 0 where the bands look like white noise to 1 where they look like structure."""
        if level not in self._gates:
            times_noise = self._score(level) / _noise_scores(self._window)[level > 1]
            self._gates[level] = ramp(np.log(times_noise), math.log(40), math.log(200))
        return self._gates[level]

    def white_noise(self) -> Array:
        """On the first level's cells: noise that shows itself locally, wherever it is.

        It has no structure, and unlike a texture it has no more energy at the second level.
        """
        # An edge lights up to three directions.
        fine, coarse = (np.sort(self.energies(n), axis=0)[:3].mean(axis=0) for n in (1, 2))
        rise = enlarged(coarse, fine.shape) / (fine + FLAT**2)
        noise: Array = fine * (1 - ramp(rise, 1.3, 1.8)) * (1 - ramp(self.gate(1), 0.3, 0.8))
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
    gauge = Gauge(window)
    gauge.load(Dtcwt(levels=3).plan(noise.shape).forward(noise))
    return [float(np.median(gauge._score(level))) for level in (1, 2)]


def fit_grain(plane: Floats, bands: Bands, gauge: Gauge, coverage: Array | None) -> Grain:
    """From the quietest windows of each brightness, unless even they hold structure.

    `gauge` holds `bands` before the call, and others after it.
    """
    levels = bands.levels[-1]
    energy = gauge.energies(1).mean(axis=0)

    def in_windows(image: Array) -> Array:
        return halved(halved(local_mean(halved(image), gauge._window)))

    shade = in_windows(plane)
    # Where the picture is clipped, so is its noise.
    usable = (energy > FLAT**2) & (shade > min(0.03, shade.mean() / 4)) & (shade < 0.97)
    if coverage is not None:
        # A window that reaches into a gap would pass for a quiet one.
        usable &= in_windows(np.float32(1) * (coverage == 0)) < 0.05
    by_shade = _quietest(shade[usable], energy[usable], least=shade.size / 50)
    expected = np.interp(shade, SHADES, by_shade)
    quiet = usable & (energy < 1.25 * expected)
    if not quiet.any():
        return Grain(by_shade, np.zeros((levels, DIRECTIONS)))

    def at_quiet(coarse: Array) -> Array:
        picked: Array = enlarged(coarse, shade.shape)[quiet]
        return picked

    fine = np.median(gauge.energies(1)[:, quiet] / expected[quiet], axis=1)
    coarse = np.array([at_quiet(each) for each in gauge.energies(2)]) / expected[quiet]
    quieter = coarse.mean(axis=0) <= np.median(coarse.mean(axis=0))
    coarse = np.median(coarse[:, quieter], axis=1)
    gauge.load(_evened(bands, plane, by_shade))
    gates = gauge.gate(1)[quiet].mean(), at_quiet(gauge.gate(2))[quieter].mean()
    # Correlated noise is stronger at the second level, but so is a picture under white noise.
    coarse -= np.maximum(coarse - fine.mean(), 0) * ramp(gates[1], 0.15, 0.5)
    # The spectrum of blurred white noise levels off at about this rate.
    rise = max(coarse.mean() / fine.mean(), 1)
    later = [coarse.mean() * rise ** (0.5 if at > 2 else 0.4) for at in range(2, levels)]
    by_band = np.array([fine, coarse, *([value] * DIRECTIONS for value in later)])
    return Grain(by_shade, by_band * (1 - ramp(min(gates), 0.25, 0.55)))


def look_up(by_shade: Array, shade: Floats) -> Array:
    """As `np.interp`, which is several times as slow."""
    table = np.interp(np.linspace(0, 1, 1024), SHADES, by_shade).astype(np.float32)
    return table.take((shade * 1023 + 0.5).astype(np.intp), mode="clip")


def _evened(bands: Bands, plane: Floats, by_shade: Array) -> Bands:
    """The finer bands over their noise: speckle that follows the shading looks structured."""
    noise, details = look_up(by_shade / by_shade.mean(), local_mean(halved(plane), 3)), []
    for level in (1, 2, 3):
        scale = 1 / np.sqrt(local_mean(noise, 3))
        details += [band * scale for band in bands.level(level)]
        noise = halved(noise)
    return Bands(details, bands.levels[: len(details)], bands.lowpass)


def _quietest(shade: Array, energy: Array, least: float) -> Array:
    """At `SHADES`, the most noise that no bin of brightness with `least` windows contradicts."""
    bounds = []
    bins = (shade * _BINS).astype(int)
    for inside in (bins == at for at in range(_BINS)):
        if inside.sum() > least:
            floor = np.quantile(energy[inside], 0.2)
            centre = float(shade[inside & (energy <= floor)].mean())
            ratio = np.maximum(SHADES, 0.01) / max(centre, 0.01)
            # Noise grows no faster than speckle does, and falls little unless white clips it.
            darker = np.minimum(1 / ratio, 4 if centre > 0.75 else 1.5)
            bounds.append(floor * np.where(ratio >= 1, ratio**2, darker))
    return np.min(bounds, axis=0) if bounds else np.zeros_like(SHADES)
