"""The published pansharpening methods: Brovey, GSA and MTF-GLP at full scale.

P is the pan and M a coarse band. `up` is cubic interpolation, and `down` the sensor's Gaussian
sampled at the band's pixels. U is up(M).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from pixmeld.core.arrays import Array, Floats
from pixmeld.core.errors import PixmeldError
from pixmeld.core.options import option
from pixmeld.core.stack import Stack
from pixmeld.methods.base import Method, Statistics
from pixmeld.methods.sharpening.bands import PanScene, band_count, both, survey
from pixmeld.methods.sharpening.base import MTF_HELP, MTF_LIMITS, Injection, Sharpening

_BLOCK_PIXELS = 1 << 16
_FLAT = 1e-11
"""A variance below this share of the mean square is float32's rounding, not detail."""
_DARKEST_INTENSITY = 0.01
"""As a share of its mean. Below it Brovey's ratio means nothing, and the bands are left alone."""
_GRID_TOLERANCE = 0.05
"""In pixels of the pan."""


class _Moments:
    """The means and covariances of some planes, gathered piece by piece."""

    def __init__(self, planes: int) -> None:
        self._sums = np.zeros((planes + 1, planes + 1))

    def add(self, planes: Sequence[Floats], where: Array | None) -> None:
        step = max(1, _BLOCK_PIXELS // planes[0].shape[1])
        for top in range(0, len(planes[0]), step):
            parts = [plane[top : top + step] for plane in planes]
            block = np.array([*parts, np.ones_like(parts[0])], float).reshape(len(parts) + 1, -1)
            block = block if where is None else block[:, where[top : top + step].ravel()]
            self._sums += block @ block.T

    @property
    def products(self) -> Array:
        """The mean of each pair's product."""
        return np.asarray(self._sums[:-1, :-1] / max(self._sums[-1, -1], 1))

    @property
    def means(self) -> Array:
        return np.asarray(self._sums[-1, :-1] / max(self._sums[-1, -1], 1))

    @property
    def covariances(self) -> Array:
        """With zeros for a plane that is flat."""
        found = self.products - np.outer(self.means, self.means)
        varies = found.diagonal() > _FLAT * self.products.diagonal()
        return np.asarray(found * np.outer(varies, varies))


@dataclass(frozen=True)
class Gains(Statistics):
    """How much of the pan's detail each band takes."""

    gains: tuple[float, ...]


@dataclass(frozen=True)
class MtfGlp(Sharpening[Gains]):
    """U + g (P - L), where L = up(down(P)) and g = cov(U, P) / cov(L, P)."""

    name = "mtf-glp"
    summary = "Pansharpening by the detail that the bands' sensor lost (MTF-GLP-FS)"
    citation = (
        "Vivone, Restaino and Chanussot, Full scale regression-based injection coefficients for "
        "panchromatic sharpening, 2018"
    )

    mtf: float = option(0.3, MTF_HELP, within=MTF_LIMITS)

    def measure(self, stack: Stack, *, in_tiles: bool) -> Gains:
        moments = [_Moments(3) for _ in range(band_count(stack))]
        for scene, numbers in survey(stack):
            for number in numbers:
                band = scene.bands[number]
                coarse = band.values, scene.reduced_pan(band, self.mtf)[0]
                planes = [scene.pan, *(scene.enlarged(plane, band.grid) for plane in coarse)]
                moments[number].add(planes, both(scene.pan_valid, scene.covered(band)))
        with_pan = (each.covariances[0] for each in moments)
        return Gains(tuple(float(band / low) if low > 0 else 0.0 for _, band, low in with_pan))

    def injections(self, scene: PanScene, statistics: Gains) -> list[Injection]:
        return [
            _subtracting(band.values, gain, scene.reduced_pan(band, self.mtf)[0])
            for band, gain in zip(scene.bands, statistics.gains, strict=True)
        ]


@dataclass(frozen=True)
class Intensity(Statistics):
    """The mix of the bands that stands for the pan, and what becomes of their difference."""

    weights: tuple[float, ...]
    mean: float
    """Of that mix."""
    pan_mean: float
    gains: tuple[float, ...] = ()

    def of(self, scene: PanScene) -> Floats:
        """The mix on the bands' grid."""
        total = np.zeros_like(scene.bands[0].values)
        for band, weight in zip(scene.bands, self.weights, strict=True):
            total += weight * band.values
        return total


@dataclass(frozen=True)
class _Substitution(Sharpening[Intensity]):
    """A method that mixes the bands, which must therefore share a grid."""

    mtf: float = option(0.3, MTF_HELP, within=MTF_LIMITS)

    def resolve(self, stack: Stack) -> Method:
        resolved = super().resolve(stack)
        first, grid = stack.sources[1], stack.grids[1]
        for source, own in zip(stack.sources[2:], stack.grids[2:], strict=True):
            is_alike = own.ratio == grid.ratio and source.header.shape == first.header.shape
            if not (is_alike and np.allclose(own.offset, grid.offset, 0, _GRID_TOLERANCE)):
                raise PixmeldError(
                    f"{self.name} mixes the bands, but {source.name} and {first.name} lie on "
                    "different grids; use pansharpen or mtf-glp"
                )
        return resolved

    def _moments(self, stack: Stack, *, fine: bool) -> tuple[_Moments, _Moments]:
        """Of the bands and then the pan: on the bands' grid, and if `fine` on the pan's."""
        coarse, enlarged = (_Moments(band_count(stack) + 1) for _ in range(2))
        for scene, _ in survey(stack):
            planes, first = [band.values for band in scene.bands], scene.bands[0]
            paired = reduce(np.logical_and, map(scene.paired, scene.bands))
            coarse.add([*planes, scene.reduced_pan(first, self.mtf)[0]], paired)
            if fine:
                covered = reduce(both, map(scene.covered, scene.bands), scene.pan_valid)
                enlarged.add([*(scene.enlarged(p, first.grid) for p in planes), scene.pan], covered)
        return coarse, enlarged

    @staticmethod
    def _complete(scene: PanScene) -> Array | None:
        """Which coarse pixels all bands have; elsewhere there is no mix. `None` if all."""
        return reduce(both, (band.valid for band in scene.bands))


@dataclass(frozen=True)
class Gsa(_Substitution):
    """U + g (P - I), with the two at one mean, and g = cov(U, I) / var I.

    I is the mix of the enlarged bands that best explains down(P), given a constant.
    """

    name = "gsa"
    summary = "Pansharpening by adaptive Gram-Schmidt substitution"
    citation = (
        "Aiazzi, Baronti and Selva, Improving component substitution pansharpening through "
        "multivariate regression of MS + Pan data, 2007"
    )

    def measure(self, stack: Stack, *, in_tiles: bool) -> Intensity:
        coarse, fine = self._moments(stack, fine=True)
        weights = _least_squares(coarse.covariances[:-1, :-1], coarse.covariances[-1, :-1])
        with_mix = fine.covariances[:-1, :-1] @ weights
        variance = weights @ with_mix
        gains = with_mix / variance if variance > 0 else 0 * with_mix
        mean, pan_mean = float(weights @ fine.means[:-1]), float(fine.means[-1])
        return Intensity(tuple(weights.tolist()), mean, pan_mean, tuple(gains.tolist()))

    def injections(self, scene: PanScene, statistics: Intensity) -> list[Injection]:
        mix = statistics.of(scene) + (statistics.pan_mean - statistics.mean)
        if (complete := self._complete(scene)) is not None:
            # Where a band is missing, the pan's own coarse version stands in for the mix.
            mix = np.where(complete, mix, _stand_in(scene, self.mtf))
        pairs = zip(scene.bands, statistics.gains, strict=True)
        return [_subtracting(band.values, gain, mix) for band, gain in pairs]


@dataclass(frozen=True)
class Brovey(_Substitution):
    """U P / I, where I is a mix of the enlarged bands."""

    name = "brovey"
    summary = "Pansharpening by the pan's ratio to a mix of the bands"
    citation = (
        "Gillespie, Kahle and Walker, Color enhancement of highly correlated images. II. Channel "
        "ratio and chromaticity transformation techniques, 1987"
    )

    weights: str = option(
        "fitted",
        "The mix: fitted to the pan, which keeps the bands' units, or equal as in GDAL",
        choices=("fitted", "equal"),
    )

    def measure(self, stack: Stack, *, in_tiles: bool) -> Intensity:
        coarse, _ = self._moments(stack, fine=False)
        weights = np.full(band_count(stack), 1 / band_count(stack))
        if self.weights == "fitted":
            weights = non_negative_fit(coarse.products[:-1, :-1], coarse.products[-1, :-1])
        mean, pan_mean = float(weights @ coarse.means[:-1]), float(coarse.means[-1])
        return Intensity(tuple(weights.tolist()), mean, pan_mean)

    def injections(self, scene: PanScene, statistics: Intensity) -> list[Injection]:
        return [Injection(np.zeros_like(band.values), band.values) for band in scene.bands]

    def injected(self, scene: PanScene, statistics: Intensity) -> Floats:
        mix = statistics.of(scene)
        if (complete := self._complete(scene)) is not None:
            level = statistics.mean / (statistics.pan_mean or 1)
            mix = np.where(complete, mix, level * _stand_in(scene, self.mtf))
        mix = scene.enlarged(mix, scene.bands[0].grid)
        is_lit = mix > _DARKEST_INTENSITY * abs(statistics.mean) + np.finfo(np.float32).tiny ** 0.5
        return np.divide(scene.pan, mix, out=np.ones_like(mix), where=is_lit)


def non_negative_fit(products: Array, targets: Array) -> Array:
    """Least squares without negative weights, by Lawson and Hanson's active set.

    Args:
        products: XᵀX, for the predictors X.
        targets: Xᵀy.
    """
    weights, free = np.zeros(len(targets)), np.zeros(len(targets), bool)
    for _ in range(3 * len(targets)):
        slopes = np.where(free, 0, targets - products @ weights)
        if slopes.max() <= 1e-12 * np.abs(targets).max():
            break
        free[slopes.argmax()] = True
        while free.any():
            trial = np.zeros_like(weights)
            trial[free] = _least_squares(products[np.ix_(free, free)], targets[free])
            blocked = np.flatnonzero(trial < 0)
            if not len(blocked):
                weights = trial
                break
            steps = weights[blocked] / (weights[blocked] - trial[blocked])
            weights = np.maximum(weights + steps.min() * (trial - weights), 0)
            weights[blocked[steps.argmin()]] = 0
            free &= weights > 0
    return weights


def _least_squares(products: Array, targets: Array) -> Array:
    """From the normal equations, scaled so that no band's units decide its weight."""
    scales = np.sqrt(np.where(products.diagonal() > 0, products.diagonal(), 1))
    scaled = products / np.outer(scales, scales)
    return np.asarray(np.linalg.lstsq(scaled, targets / scales, rcond=1e-9)[0] / scales)


def _stand_in(scene: PanScene, mtf: float) -> Floats:
    """down(P), regardless of the bands' gaps."""
    return scene.reduced_pan(scene.bands[0]._replace(valid=None), mtf)[0]


def _subtracting(band: Floats, gain: float, low: Floats) -> Injection:
    """The injection for up(band) + gain × (P - up(low))."""
    return Injection(band - gain * low, np.full_like(band, gain))
