"""The task method `noisy`: each source gives only what stands above its own noise."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from pixmeld.core.arrays import Array, Floats, Shape
from pixmeld.core.bands import Bands
from pixmeld.core.frame import Frame
from pixmeld.core.options import option
from pixmeld.core.stack import Stack
from pixmeld.core.threads import parallel_map
from pixmeld.methods.base import Capabilities, Fused, Plan, Statistics, Tiling
from pixmeld.methods.published.entropy.base import WeightedMethod
from pixmeld.methods.published.entropy.measures import FLAT, enlarged, halved
from pixmeld.methods.published.multiscale import recipe_of
from pixmeld.methods.published.multiscale_plan import MultiscalePlan, Shrinkage
from pixmeld.methods.steady import eased
from pixmeld.methods.tasks.noisy.noise import (
    CELL,
    INTENSITIES,
    NoiseEstimator,
    NoiseModel,
    fit_noise_model,
    local_mean,
    look_up,
    ramp,
)
from pixmeld.rules.base import local_energy
from pixmeld.transforms.base import MOST_LEVELS

_ENOUGH_STRUCTURE = 0.1
"""The mean of `NoiseEstimator.structure_mask` at which a source is fully reliable."""
_SHADING_RAMP = 2, 4
"""The low-pass band's variance over that of noise, from where it begins to show a picture."""
_UNRELIABLE = 0.05
"""The reliability under which the user is told that a source has failed."""
_OWN_NOISE_GAIN = 4
"""All noise is removed from a source that differs from the rest by 1 / this of its energy."""
_SCENE_RAMP = 1.1, 1.6
"""A wide window's energy over the noise's, from noise alone to amid the scene."""
_TOLERATED = 1 / 25
"""Noise under this share of the picture's deviation is left: removing it would cost more detail."""
_THRESHOLD, _STRICT_THRESHOLD = 1.3, 2.5
"""How many times the noise's energy a coefficient must have, amid the scene and elsewhere."""
_POINT_THRESHOLD = 4
"""The same for all directions at one position. Noise all but never reaches it."""
_WINDOW = 5
"""In coefficients: the side of the square over which a coefficient's energy is taken."""
_LEAST_SAMPLE, _MOST_SAMPLE, _SAMPLE_BLOCK = 640, 2048, 256
"""In pixels a side: noise is measured on a third of the image's side within these, in blocks."""
_VIDEO_RATE = 0.2
"""How much of a change in a video's statistics each frame takes up."""


@dataclass(frozen=True)
class NoiseStatistics(Statistics):
    """Each source's noise and how to treat it. The first axis of every array is the source."""

    by_intensity: Array
    """Each source's `NoiseModel.by_intensity`."""
    by_band: Array
    """Each source's `NoiseModel.by_band`."""
    reliability: Array
    """From 0 for pure noise to 1 for the source with the most structure."""
    strength: Array
    """The share of the noise to remove, on 0..1."""
    tolerance: Array
    """The noise energy up to which nothing is removed."""

    def steadied(self, previous: Self) -> Self:
        return eased(previous, self, _VIDEO_RATE)


class _Estimate(NamedTuple):
    """What one source shows by itself."""

    structure: float
    """From 0 for noise or a blank to 1 for a picture."""
    noise: float
    """The typical energy of its noise."""
    model: NoiseModel


@dataclass(frozen=True)
class Noisy(WeightedMethod[NoiseStatistics]):
    """Measure each source's noise where it shows no structure, remove it, and fuse what is left."""

    name = "noisy"
    summary = "A noisy, speckled or failed sensor among the sources"
    citation = "After Yang, Mao and Chen, 2006 (see interband-entropy)"
    is_task = True
    scene_kind = "multimodal"

    levels: int | None = option(
        None, "Detail levels; by default 4, or fewer if small", within=(2, MOST_LEVELS), kind=int
    )
    window: int = option(
        15, "Side of the entropies' window, in coefficients", within=(9, 31), odd=True
    )
    denoise: bool = option(False, "Remove also the noise that all the trusted sources share")

    def resolve(self, stack: Stack) -> Self:
        # Structure shows in how the levels agree, so even a tiny image needs two.
        return replace(self, levels=max(2, self.fusion().resolve(stack).levels or 0))

    def measure(self, stack: Stack, *, in_tiles: bool) -> NoiseStatistics:
        side = min(max(_LEAST_SAMPLE, math.isqrt(math.prod(stack.shape)) // 3), _MOST_SAMPLE)
        frames = list(stack.samples(side, _SAMPLE_BLOCK))
        planes = [frame.luma() for frame in frames]
        found = parallel_map(self._estimate, frames)
        structure = np.array([each.structure for each in found])
        reliability = (
            (structure / structure.max()) ** 2 if structure.any() else np.ones(len(planes))
        )
        shares = reliability / reliability.sum()
        # Noise makes a source differ from the rest. What they all show may be the scene's own.
        common = sum(float(share) * plane for share, plane in zip(shares, planes, strict=True))
        own = np.array([np.var(plane - common) for plane in planes]) / [
            each.noise for each in found
        ]
        strength = np.ones(len(planes)) if self.denoise else np.minimum(_OWN_NOISE_GAIN * own, 1)
        # A coefficient has half the variance of the white noise that causes it.
        contrast = max(
            weight * plane.var() for weight, plane in zip(reliability, planes, strict=True)
        )
        messages = tuple(
            f"{name} is noise or blank, so only what stands out in it was used"
            for name, weight in zip(stack.names, reliability, strict=True)
            if weight < _UNRELIABLE
        )
        return NoiseStatistics(
            by_intensity=np.array([each.model.by_intensity for each in found]),
            by_band=np.array([each.model.by_band for each in found]),
            reliability=reliability,
            strength=strength,
            tolerance=reliability * contrast * _TOLERATED**2 / 2,
            messages=messages,
        )

    def _estimate(self, frame: Frame) -> _Estimate:
        plane = frame.luma()
        bands = recipe_of(self.fusion()).transform.plan(plane.shape).forward(plane)
        estimator = NoiseEstimator(self.window)
        estimator.load(bands)
        levels = sorted(set(bands.levels))
        structure = float(np.mean([estimator.structure_mask(level).mean() for level in levels]))
        # Heavy noise can bury every edge, but not the broad shading, of which it has little itself.
        # This is about 1 for noise alone.
        shading = (
            2 * bands.lowpass.var() / (np.median(estimator.energies(levels[-1])) + 100 * FLAT**2)
        )
        white = estimator.white_noise().mean()
        model = fit_noise_model(plane, bands, estimator, frame.coverage)
        strongest = np.interp(plane.mean(), INTENSITIES, model.by_intensity) * model.by_band.max()
        structure = float(max(ramp(structure, 0, _ENOUGH_STRUCTURE), ramp(shading, *_SHADING_RAMP)))
        return _Estimate(structure, strongest + white + FLAT**2, model)

    def plan(self, shape: Shape) -> Plan:
        return _NoisyPlan(self, shape)

    @property
    def capabilities(self) -> Capabilities:
        tiling = self.weighted_tiling()
        cell = CELL * tiling.period
        tiling = Tiling(tiling.margin + cell + cell // 2, cell)
        return Capabilities(takes_color=True, gaps="enhanced", tiling=tiling)


class _NoisyPlan(Plan[NoiseStatistics]):
    """Hands the noise statistics to the multiscale fusion, which has statistics of its own kind."""

    def __init__(self, method: Noisy, shape: Shape) -> None:
        self._fusion = _DenoisedFusion(method, shape)

    def fuse(self, stack: Stack, statistics: NoiseStatistics, *, want_map: bool) -> Fused:
        self._fusion.noise = statistics
        return self._fusion.fuse(stack, Shrinkage(), want_map=want_map)


class _DenoisedFusion(MultiscalePlan):
    """Shrinks each source's coefficients by the noise that `noise` describes, then fuses them."""

    noise: NoiseStatistics

    def __init__(self, method: Noisy, shape: Shape) -> None:
        super().__init__(recipe_of(method.fusion()), shape)
        self._method, self._estimator = method, NoiseEstimator(method.window)
        self._luma = np.empty(shape, np.float32)

    def split(self, frame: Frame, channels: int) -> Iterator[Bands]:
        # Speckle grows with the brightness, which `weight_bands` cannot read from the bands.
        self._intensity = local_mean(halved(frame.luma(self._luma)), 3)
        self._opacity = None if frame.coverage is None else frame.opacity()
        return super().split(frame, channels)

    def weight_bands(self, index: int, slots: Sequence[Bands]) -> None:
        known = self.noise
        reliability = float(known.reliability[index])
        if self._method.lowpass == "mean":
            for bands in slots:
                bands.lowpass[...] *= reliability / float(known.reliability.mean())
        tolerance = float(known.tolerance[index]) + FLAT**2

        self._estimator.load(slots[0])
        grain = look_up(known.by_intensity[index], self._intensity)
        white = enlarged(self._estimator.white_noise(), grain.shape, CELL)
        for level, by_direction in enumerate(known.by_band[index], 1):
            if level > 1:
                grain, white = halved(grain), halved(white)
            spread = local_mean(grain, 3)
            noise = np.maximum(spread * float(by_direction.mean()), white)
            strength = float(known.strength[index]) * ramp(noise, tolerance, 2 * tolerance)
            if strength.any():
                least = _point_gain(self._estimator.moduli(level), strength * noise)
                strength *= self._threshold(level, noise, reliability)
                shrink = partial(_shrink, strength * spread, strength * white, least)
                bands_by_slot = (bands.level(level) for bands in slots)
                parallel_map(shrink, zip(by_direction, *bands_by_slot, strict=True))
        if self._opacity is not None:
            _mask_gaps(slots, self._opacity)

    def _threshold(self, level: int, noise: Array, reliability: float) -> Array:
        """How many times the noise's energy a coefficient needs to be kept.

        It is strict where the wider window holds only noise, whose peaks would remain as hairs.
        """
        energy = enlarged(self._estimator.energies(level).mean(axis=0), noise.shape, CELL)
        scene = ramp(energy / (local_mean(noise, self._method.window) + FLAT**2), *_SCENE_RAMP)
        return _STRICT_THRESHOLD + (_THRESHOLD - _STRICT_THRESHOLD) * reliability * scene


def _mask_gaps(slots: Sequence[Bands], opacity: Array) -> None:
    """Zero the details in a gap: it was filled from other sources, whose noise is different."""
    for level in range(1, slots[0].levels[-1] + 1):
        opacity = halved(opacity)
        for bands in slots:
            for band in bands.level(level):
                band *= opacity


def _point_gain(moduli: Floats, noise: Array) -> Array:
    """The gain that keeps a point, like a ship on radar: a window's mean would lose it."""
    energy = np.square(moduli.mean(axis=0)) + 1e-20
    gain: Array = 1 - np.square(np.minimum(_POINT_THRESHOLD * noise / energy, 1))
    return gain


def _shrink(grain: Array, white: Array, least: Array, direction: tuple[Array, ...]) -> None:
    """Wiener's gain for the first band of a direction, or `least`, applied to them all."""
    band_noise, *bands = direction
    energy = local_energy(bands[0], _WINDOW) / _WINDOW**2 + 1e-20
    gain = np.maximum(1 - np.maximum(grain * float(band_noise), white) / energy, least)
    for band in bands:
        band *= gain
