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
from pixmeld.methods.published.entropy.base import WeightedMethod, WeightedPlan
from pixmeld.methods.published.entropy.measures import FLAT, enlarged, halved
from pixmeld.methods.published.multiscale import recipe_of
from pixmeld.methods.published.multiscale_plan import Shrinkage
from pixmeld.methods.steady import eased
from pixmeld.methods.tasks.noisy.noise import (
    CELL,
    SHADES,
    Gauge,
    Grain,
    fit_grain,
    local_mean,
    look_up,
    ramp,
)
from pixmeld.rules.base import local_energy
from pixmeld.transforms.base import MOST_LEVELS

_ENOUGH_STRUCTURE = 0.1
"""The mean gate at which a source is fully trusted."""
_HARMLESS = 1 / 25
"""Noise under this share of the picture's deviation is left: removing it would cost more detail."""
_MARGIN, _STRICT_MARGIN = 1.3, 2.5
"""How many times the noise's energy a coefficient must have, amid the scene and elsewhere."""
_POINT_MARGIN = 4
"""The same for all directions at one position. Noise all but never reaches it."""
_WINDOW = 5
"""Over which a coefficient's energy is taken."""
_SAMPLE_BLOCK = 256
_FOLLOW = 0.2
"""How much of a change in a video's statistics each frame takes up."""


@dataclass(frozen=True)
class NoiseStatistics(Statistics):
    """Each source's noise and how to treat it. The first axis of every array is the source."""

    by_shade: Array
    """Each source's `Grain.by_shade`."""
    by_band: Array
    """Each source's `Grain.by_band`."""
    reliability: Array
    """From 0 for pure noise to 1 for the source with the most structure."""
    strength: Array
    """The share of the noise to remove, on 0..1."""
    tolerance: Array
    """The noise energy up to which nothing is removed."""

    def steadied(self, previous: Self) -> Self:
        return eased(previous, self, _FOLLOW)


class _Estimate(NamedTuple):
    """What one source shows by itself."""

    structure: float
    """From 0 for noise or a blank to 1 for a picture."""
    noise: float
    """The typical energy of its noise."""
    grain: Grain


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
        return replace(self, levels=max(2, self._fusion().resolve(stack).levels or 0))

    def measure(self, stack: Stack, *, in_tiles: bool) -> NoiseStatistics:
        side = min(max(640, math.isqrt(math.prod(stack.shape)) // 3), 2048)
        frames = list(stack.samples(side, _SAMPLE_BLOCK))
        planes = [frame.luma() for frame in frames]
        found = parallel_map(self._inspect, frames)
        structure = np.array([each.structure for each in found])
        trust = (structure / structure.max()) ** 2 if structure.any() else np.ones(len(planes))
        shares = trust / trust.sum()
        # Noise makes a source differ from the rest. What they all show may be the scene's own.
        common = sum(float(share) * plane for share, plane in zip(shares, planes, strict=True))
        own = np.array([np.var(plane - common) for plane in planes]) / [
            each.noise for each in found
        ]
        removed = np.ones(len(planes)) if self.denoise else np.minimum(4 * own, 1)
        # A coefficient has half the variance of the white noise that causes it.
        contrast = max(trusted * plane.var() for trusted, plane in zip(trust, planes, strict=True))
        messages = tuple(
            f"{name} is noise or blank, so only what stands out in it was used"
            for name, trusted in zip(stack.names, trust, strict=True)
            if trusted < 0.05
        )
        return NoiseStatistics(
            by_shade=np.array([each.grain.by_shade for each in found]),
            by_band=np.array([each.grain.by_band for each in found]),
            reliability=trust,
            strength=removed,
            tolerance=trust * contrast * _HARMLESS**2 / 2,
            messages=messages,
        )

    def _inspect(self, frame: Frame) -> _Estimate:
        plane = frame.luma()
        bands = recipe_of(self._fusion()).transform.plan(plane.shape).forward(plane)
        gauge = Gauge(self.window)
        gauge.load(bands)
        levels = sorted(set(bands.levels))
        structure = float(np.mean([gauge.gate(level).mean() for level in levels]))
        # Heavy noise can bury every edge, but not the broad shading, of which it has little itself.
        # This is about 1 for noise alone.
        shading = 2 * bands.lowpass.var() / (np.median(gauge.energies(levels[-1])) + 100 * FLAT**2)
        white = gauge.white_noise().mean()
        grain = fit_grain(plane, bands, gauge, frame.coverage)
        strongest = np.interp(plane.mean(), SHADES, grain.by_shade) * grain.by_band.max()
        structure = float(max(ramp(structure, 0, _ENOUGH_STRUCTURE), ramp(shading, 2, 4)))
        return _Estimate(structure, strongest + white + FLAT**2, grain)

    def plan(self, shape: Shape) -> Plan:
        return _NoisyPlan(self, shape)

    @property
    def capabilities(self) -> Capabilities:
        tiling = self.weighted_tiling()
        cell = CELL * tiling.period
        tiling = Tiling(tiling.margin + cell + cell // 2, cell)
        return Capabilities(takes_color=True, gaps="enhanced", tiling=tiling)


class _NoisyPlan(Plan[NoiseStatistics]):
    def __init__(self, method: Noisy, shape: Shape) -> None:
        self._fusion = _DenoisedFusion(method, shape)

    def fuse(self, stack: Stack, statistics: NoiseStatistics, *, want_map: bool) -> Fused:
        self._fusion.noise = statistics
        return self._fusion.fuse(stack, Shrinkage(), want_map=want_map)


class _DenoisedFusion(WeightedPlan):
    noise: NoiseStatistics

    def __init__(self, method: Noisy, shape: Shape) -> None:
        super().__init__(recipe_of(method._fusion()), shape)
        self._method, self._gauge = method, Gauge(method.window)

    def _split(self, frame: Frame, channels: int) -> Iterator[Bands]:
        # Speckle grows with the brightness, which `_weight` cannot read from the bands.
        self._shade = local_mean(halved(frame.luma(self._buffers.get("luma", self._shape))), 3)
        self._shown = None if frame.coverage is None else frame.opacity()
        return super()._split(frame, channels)

    def _weight(self, index: int, slots: Sequence[Bands]) -> None:
        known = self.noise
        trust = float(known.reliability[index])
        if self._method.lowpass == "mean":
            for bands in slots:
                bands.lowpass[...] *= trust / float(known.reliability.mean())
        harmless = float(known.tolerance[index]) + FLAT**2

        self._gauge.load(slots[0])
        grain = look_up(known.by_shade[index], self._shade)
        white = enlarged(self._gauge.white_noise(), grain.shape, CELL)
        for level, by_direction in enumerate(known.by_band[index], 1):
            if level > 1:
                grain, white = halved(grain), halved(white)
            spread = local_mean(grain, 3)
            noise = np.maximum(spread * float(by_direction.mean()), white)
            removed = float(known.strength[index]) * ramp(noise, harmless, 2 * harmless)
            if removed.any():
                least = _point_gain(self._gauge.moduli(level), removed * noise)
                removed *= self._margin(level, noise, trust)
                shrink = partial(_shrink, removed * spread, removed * white, least)
                bands_by_slot = (bands.level(level) for bands in slots)
                parallel_map(shrink, zip(by_direction, *bands_by_slot, strict=True))
        if self._shown is not None:
            _keep_shown(slots, self._shown)

    def _margin(self, level: int, noise: Array, trust: float) -> Array:
        """Strict where the wider window holds only noise, whose peaks would remain as hairs."""
        energy = enlarged(self._gauge.energies(level).mean(axis=0), noise.shape, CELL)
        scene = ramp(energy / (local_mean(noise, self._method.window) + FLAT**2), 1.1, 1.6)
        return _STRICT_MARGIN + (_MARGIN - _STRICT_MARGIN) * trust * scene


def _keep_shown(slots: Sequence[Bands], shown: Array) -> None:
    """A gap was filled from the other sources, whose noise this one's survey knows nothing of."""
    for level in range(1, slots[0].levels[-1] + 1):
        shown = halved(shown)
        for bands in slots:
            for band in bands.level(level):
                band *= shown


def _point_gain(moduli: Floats, noise: Array) -> Array:
    """A point, such as a ship on radar, is lost in a window's mean but lights all directions."""
    energy = np.square(moduli.mean(axis=0)) + 1e-20
    gain: Array = 1 - np.square(np.minimum(_POINT_MARGIN * noise / energy, 1))
    return gain


def _shrink(grain: Array, white: Array, least: Array, direction: tuple[Array, ...]) -> None:
    """Wiener's gain for the first band of a direction, or `least`, applied to them all."""
    strength, *bands = direction
    energy = local_energy(bands[0], _WINDOW) / _WINDOW**2 + 1e-20
    gain = np.maximum(1 - np.maximum(grain * float(strength), white) / energy, least)
    for band in bands:
        band *= gain
