"""Metrics built on the structural similarity of local windows."""

import functools
import math
from collections.abc import Callable

import numpy as np

from pixmeld.core.arrays import Array, Floats
from pixmeld.metrics.base import metric
from pixmeld.metrics.picture import PEAK, Case, cached
from pixmeld.metrics.windows import Gaussian, Moments, gradients, magnitude, sum_blocks

_WANG = (
    "Wang, Bovik, Sheikh and Simoncelli, Image quality assessment: from error visibility to "
    "structural similarity, 2004"
)
_PIELLA = "Piella and Heijmans, A new quality metric for image fusion, 2003"
_WINDOW = Gaussian(11, 1.5)
_STABILISERS = ((0.01 * PEAK) ** 2, (0.03 * PEAK) ** 2)
_PREWITT = (1, 1, 1)
_FLAT_VARIANCE = 1e-9
"""Above what rounding leaves of a flat window's variance, and below that of any other on 8 bits."""


def _similarity(a: Moments, b: Moments, covariance: Array, c1: float, c2: float) -> Array:
    """Return the SSIM of each window, overwriting `covariance`."""
    product = a.mean * b.mean
    brightness = a.mean - b.mean
    brightness *= brightness
    product += c1 / 2
    product *= 2
    brightness += product
    contrast = a.variance + b.variance
    contrast += c2
    contrast *= brightness
    covariance += c2 / 2
    covariance *= product
    covariance /= contrast
    covariance *= 2
    return covariance


def _ssim_map(a: Moments, b: Moments) -> Array:
    return _similarity(a, b, _WINDOW.covariance(a, b), *_STABILISERS)


def _pooled(case: Case, view: Callable[[Floats, slice], Array]) -> tuple[float, float, float]:
    """The sum of the sources' SSIM, and Piella's Q and Qw, of a view of each image."""
    case.fused.require_side(_WINDOW.size)
    fused, sources = case.fused.grey(), [source.grey() for source in case.sources]

    def summands(places: slice) -> Array:
        rows = _WINDOW.under(places)
        result = _WINDOW.moments(view(fused, rows))
        maps, variances = [], []
        for source in sources:
            moments = _WINDOW.moments(view(source, rows))
            maps.append(_ssim_map(moments, result))
            variances.append(moments.variance)
        weight = functools.reduce(np.maximum, variances)
        if (flat := weight < _FLAT_VARIANCE).any():
            for variance in (weight, *variances):
                variance[flat] = 0.5
        plain = sum(similarity.sum() for similarity in maps)
        for similarity, variance in zip(maps, variances, strict=True):
            similarity *= variance
        quality = functools.reduce(np.add, maps) / functools.reduce(np.add, variances)
        return np.array([plain, quality.sum(), (quality * weight).sum(), weight.sum()])

    places = _WINDOW.places(fused.shape)
    plain, quality, weighted, weight = sum_blocks(summands, places)
    return plain / math.prod(places), quality / math.prod(places), weighted / weight


@cached
def _of_intensities(case: Case) -> tuple[float, float, float]:
    return _pooled(case, lambda image, rows: image[rows])


@metric("higher", (-1, 1), _WANG, needs="reference")
def ssim(case: Case) -> float:
    """Structural similarity to the reference.

        mean of  (2 μF μR + c1) (2 cov(F, R) + c2) / ((μF² + μR² + c1) (var(F) + var(R) + c2))

    The means μ, variances and covariance are of 11×11 Gaussian windows with σ = 1.5.
    c1 = (0.01 × 255)² and c2 = (0.03 × 255)².
    """
    case.fused.require_side(_WINDOW.size)
    images = case.fused.grey(), case.reference.grey()

    def summands(places: slice) -> float:
        a, b = (_WINDOW.moments(image[_WINDOW.under(places)]) for image in images)
        return float(_ssim_map(a, b).sum())

    places = _WINDOW.places(case.fused.shape)
    return float(sum_blocks(summands, places)) / math.prod(places)


@metric("higher", (-2, 2), _WANG)
def source_ssim(case: Case) -> float:
    """Structural similarity to each source, summed.

        sum over S of  mean(SSIM(S, F))

    SSIM is taken in 11×11 Gaussian windows, as for `ssim`.
    """
    return _of_intensities(case)[0]


@metric("higher", (-1, 1), _PIELLA)
def piella_q(case: Case) -> float:
    """Structural similarity to the sources, each counting where it has more contrast.

        mean(Σ var(S) SSIM(S, F) / Σ var(S)), with Σ over the sources

    SSIM and the variances are taken in 11×11 Gaussian windows, as for `ssim`.
    """
    return _of_intensities(case)[1]


@metric("higher", (-1, 1), _PIELLA)
def piella_qw(case: Case) -> float:
    """Piella's Q, with more weight on the windows that have contrast.

        mean(w Σ var(S) SSIM(S, F) / Σ var(S)) / mean(w), with Σ over the sources

    w is the greatest var(S). All are taken in 11×11 Gaussian windows, as for `ssim`.
    """
    return _of_intensities(case)[2]


@metric("higher", (-1, 1), _PIELLA)
def piella_qe(case: Case) -> float:
    """Piella's Qw of the images times that of their edges.

        Qw(S, F) × Qw(g(S), g(F))

    Qw is `piella_qw`, and g the strength of the Prewitt gradient.
    """
    of_edges = _pooled(case, lambda image, rows: magnitude(*gradients(image, rows, _PREWITT)))
    return _of_intensities(case)[2] * of_edges[2]


@metric(
    "higher",
    (-1, 1),
    "Yang, Zhang, Wang and Liu, A novel similarity based quality metric for image fusion, 2008",
    needs="two sources",
)
def qy(case: Case) -> float:
    """Structural similarity to both sources where they agree, and elsewhere to the nearer.

        mean of  w SSIM(A, F) + (1 - w) SSIM(B, F)   where SSIM(A, B) ≥ 0.75
                 max(SSIM(A, F), SSIM(B, F))         elsewhere

    A and B are the two sources, and w = var(A) / (var(A) + var(B)). Windows are 7×7 Gaussians with
    σ = 1.5, and SSIM's two constants are 2e-16.
    """
    window = Gaussian(7, 1.5)
    case.fused.require_side(window.size)
    images = [picture.grey() for picture in (*case.sources, case.fused)]

    def similarity(a: Moments, b: Moments) -> Array:
        covariance = window.covariance(a, b)
        covariance[(a.variance == 0) | (b.variance == 0)] = 0
        return _similarity(a, b, covariance, 2e-16, 2e-16)

    def summands(places: slice) -> float:
        a, b, fused = (window.moments(image[window.under(places)]) for image in images)
        # With constants this small, rounding errors would decide the score of a flat window.
        for moments in (a, b, fused):
            moments.variance[moments.variance < _FLAT_VARIANCE] = 0
        to_a, to_b = similarity(a, fused), similarity(b, fused)
        share = (a.variance + 1e-30) / (a.variance + b.variance + 2e-30)
        blend = to_b + share * (to_a - to_b)
        return float(np.where(similarity(a, b) >= 0.75, blend, np.maximum(to_a, to_b)).sum())

    places = window.places(case.fused.shape)
    return float(sum_blocks(summands, places)) / math.prod(places)
