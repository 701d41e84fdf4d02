"""Bands of a night scene: the brighter gives the brightness, and the clearer gives the detail.

This softens the four cases of `spatial-correlation` and applies them at every scale. It works on
square roots, where photon noise is about even and a dim band's detail grows with the brightness
that it is laid on.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import cv2
import numpy as np

from pixmeld.core.arrays import Array, Buffers, Floats, Shape
from pixmeld.core.bands import Bands
from pixmeld.core.options import option
from pixmeld.core.stack import Stack
from pixmeld.methods.base import Capabilities, Fused, Method, Plan, Statistics, Tiling
from pixmeld.methods.blocks import map_blocks
from pixmeld.methods.steady import eased
from pixmeld.rules.base import local_energy
from pixmeld.transforms.base import MOST_LEVELS
from pixmeld.transforms.pyramid import LaplacianPyramid

_BLACK = 1 / 32
"""Added before the root, whose slope is infinite at 0."""
_WINDOW = 7
"""Wide enough that grain alone does not swing the weights, which would show as patches."""
_INVISIBLE = 0.002**2 * _WINDOW**2
"""The window energy of about half a grey level. Under it, no band is clearer than another."""
_EDGE = 0.025**2 * _WINDOW**2
"""The same for about seven grey levels. Stronger detail is not amplified, which would halo."""
_BEYOND_NOISE = 4
"""Detail is amplified once it has this many times the energy of the noise."""
_TONES, _WHITE = 1200, 1024
"""Entries of the tone curve, which goes on beyond white so that highlights do not clip."""
_MOST_DENSITY, _LEAST_DENSITY = 16, 0.05
"""Of tones, where 1 is a flat histogram. Without the cap, a black surround claims the range."""
_PEAK_SIGMA, _CURVE_SIGMA = 2, 48
"""In entries of the tone curve: how much the histogram is smoothed before and after the cap."""
_CLIPPED = _INVISIBLE / 400
"""A window with less energy is clipped, and says nothing of the noise."""
_SAMPLE_SIDE, _SAMPLE_BLOCK = 512, 64
"""In pixels: statistics come from a sample of this side, in blocks that keep the grain."""
_VIDEO_RATE = 0.1
"""How much of a change in a video's statistics each frame takes up."""


@dataclass(frozen=True)
class LowLightStatistics(Statistics):
    """The noise of each band, and the tones of the scene."""

    noise: Array
    """Sources × the two finest levels: the window energy of noise alone, in square roots."""
    tone_curve: Floats
    """The output for each step of 1 / `_WHITE` in brightness."""

    def steadied(self, previous: Self) -> Self:
        return eased(previous, self, _VIDEO_RATE)


@dataclass(frozen=True)
class LowLight(Method[LowLightStatistics]):
    """Fuse any number of intensified bands, in any order, and bring out what is faint."""

    name = "low-light"
    summary = "Intensified night-vision bands: brighter, with faint detail raised above the grain"
    citation = "After Zhang, Bai and Zhang, 2007 (see spatial-correlation)"
    is_task = True
    scene_kind = "multimodal"

    levels: int | None = option(
        None, "Detail levels; by default they follow the size", within=(1, MOST_LEVELS), kind=int
    )
    boost: float = option(0.8, "Extra gain of faint detail; 0 for none", within=(0, 4))
    balance: bool = option(True, "Spread the commonest grey levels over more of the range")

    def resolve(self, stack: Stack) -> Method:
        return replace(self, levels=self._pyramid().sized_for(stack.shape).levels)

    def measure(self, stack: Stack, *, in_tiles: bool) -> LowLightStatistics:
        noise, base = [], _BrightMean()
        for frame in stack.samples(_SAMPLE_SIDE, _SAMPLE_BLOCK):
            roots = _root(frame.luma())
            noise.append(_noise_energies(roots))
            base.add(roots[::2, ::2])
        return LowLightStatistics(np.array(noise), _tone_curve(_square(base.mean())))

    def plan(self, shape: Shape) -> Plan:
        return _LowLightPlan(self, shape)

    @property
    def capabilities(self) -> Capabilities:
        pyramid = self._pyramid()
        tiling = Tiling(pyramid.tile_reach(_WINDOW // 2), pyramid.tile_period())
        return Capabilities(gaps="enhanced", tiling=tiling)

    def _pyramid(self) -> LaplacianPyramid:
        return LaplacianPyramid(levels=self.levels)


class _LowLightPlan(Plan[LowLightStatistics]):
    """Sums Laplacian pyramids of the roots, each detail weighted by its signal-to-noise ratio."""

    def __init__(self, method: LowLight, shape: Shape) -> None:
        self._method, self._shape, self._buffers = method, shape, Buffers()
        self._pyramid = method._pyramid().plan(shape)
        self._bands: Bands | None = None

    def fuse(self, stack: Stack, statistics: LowLightStatistics, *, want_map: bool) -> Fused:
        buffers, base = self._buffers, _BrightMean()
        plane = buffers.get("plane", self._shape)
        sums = [buffers.get(i, (2, *shape)) for i, shape in enumerate(self._pyramid.shapes[:-1])]
        for total in sums:
            total.fill(0)
        for frame, noise in zip(stack, statistics.noise, strict=True):
            roots = map_blocks(_root, [frame.luma(plane)], plane)
            bands = self._bands = self._pyramid.forward(roots, self._bands)
            base.add(bands.lowpass)
            for level, (detail, total) in enumerate(zip(bands.details, sums, strict=True)):
                energy = local_energy(detail, _WINDOW, buffers.get(("energy", level), detail.shape))
                # Beyond two levels noise hides under the picture; it falls about threefold a level.
                noise_floor = float(noise[min(level, 1)]) / 3 ** max(level - 1, 0)
                # An intensifier resolves little at the finest level, which is mostly grain.
                boost = self._method.boost if level else 0.0
                map_blocks(partial(_add_detail, noise_floor, boost), [total, detail, energy], total)
        details = [map_blocks(np.divide, list(total), total[0]) for total in sums]
        roots = self._pyramid.inverse(Bands(details, bands.levels, base.mean()), plane)
        finish = partial(_toned, statistics.tone_curve) if self._method.balance else _square
        return Fused(map_blocks(finish, [roots], plane))


class _BrightMean:
    """The mean of roots, weighted by the fourth power of the brightness."""

    def __init__(self) -> None:
        self._sums: Array | float = 0.0

    def add(self, roots: Floats) -> None:
        weight = np.square(np.square(np.square(roots)))
        self._sums += np.stack([weight * roots, weight])

    def mean(self) -> Floats:
        weighted, total = np.asarray(self._sums, np.float32)
        mean: Floats = weighted / total
        return mean


def _root(plane: Floats) -> Floats:
    roots: Floats = np.sqrt(np.clip(plane, 0, 1) + np.float32(_BLACK))
    return roots


def _square(roots: Floats) -> Floats:
    return np.square(np.maximum(roots, 0)) - np.float32(_BLACK)


def _add_detail(noise: float, boost: float, total: Floats, detail: Floats, energy: Floats) -> Array:
    """`total` plus this band's weighted detail, and plus its weight."""
    snr = (energy + _INVISIBLE) / (noise + _INVISIBLE)
    weight = snr * np.sqrt(snr)
    if boost:
        signal_share = np.maximum(1 - _BEYOND_NOISE * noise / (energy + 1e-12), 0)
        detail = detail * (1 + boost * _EDGE * signal_share / (_EDGE + energy))
    total[0] += weight * detail
    total[1] += weight
    return total


def _noise_energies(roots: Floats) -> list[float]:
    """The noise at the two finest levels: the lower quartile of unclipped window energies."""
    found = []
    for detail in LaplacianPyramid(levels=2).plan(roots.shape).forward(roots).details:
        energy = local_energy(detail, _WINDOW)[::3, ::3]
        live = energy[energy > _CLIPPED]
        found.append(float(np.quantile(live, 0.25)) if live.size else 0.0)
    return found


def _tone_curve(plane: Floats) -> Floats:
    """A mild stretch whose slope is the cube root of the histogram, for least rounding error."""
    counts = np.bincount(_tone_index(plane).astype(np.intp).ravel(), minlength=_TONES)
    density = np.minimum(_blurred(counts / plane.size * _WHITE, _PEAK_SIGMA), _MOST_DENSITY)
    slope = np.cbrt(_blurred(density, _CURVE_SIGMA) + _LEAST_DENSITY)
    curve: Array = np.concatenate([[0], np.cumsum(slope) / slope.sum()])
    return curve.astype(np.float32)


def _blurred(values: Array, sigma: float) -> Array:
    return cv2.GaussianBlur(values[None], (0, 0), sigma, borderType=cv2.BORDER_REFLECT).ravel()


def _tone_index(plane: Floats) -> Floats:
    return np.clip(plane * _WHITE, 0, _TONES - 1)


def _toned(curve: Floats, roots: Floats) -> Array:
    """The brightness that `roots` stand for, through `curve` with linear interpolation."""
    position = _tone_index(_square(roots))
    below = np.floor(position)
    index = below.astype(np.intp)
    toned: Array = curve.take(index) + (position - below) * np.diff(curve).take(index)
    return toned
