"""Feature mutual information, between the edge maps of the result and of each source."""

import cv2
import numpy as np

from pixmeld.core.arrays import Array
from pixmeld.metrics.base import metric
from pixmeld.metrics.picture import Case, Picture, cached

_EDGE_ENERGY = 4
"""An edge has more than this many times the mean squared gradient."""
_PLACES = np.arange(9)


@metric("higher", (0, 1), "Haghighat and Razian, Fast-FMI: non-reference image fusion metric, 2014")
def fmi(case: Case) -> float:
    """Feature mutual information of the edges, averaged over 3×3 windows and sources.

        2 (H(p) + H(q) - H(p, q)) / (H(p) + H(q))

    p and q are a window of the thinned Sobel edges of S and of F, each divided by its sum. Their
    joint distribution is the mixture of independence and a Fréchet bound that has their
    correlation. Identical windows score 1.
    """
    case.fused.require_side(3)
    counts = sum(
        np.bincount((_patterns(source) * 512 + _patterns(case.fused)).ravel(), minlength=512**2)
        for source in case.sources
    )
    pairs = np.flatnonzero(counts)
    first, second = np.divmod(pairs, 512)
    scores = np.where(first == second, 1, _window_scores(_shares(first), _shares(second)))
    return float(np.average(scores, weights=np.take(counts, pairs)))


@cached
def _patterns(picture: Picture) -> Array:
    """Each 3×3 window of the edge map as nine bits, column by column."""
    grey, border = picture.grey(), cv2.BORDER_REPLICATE
    across, down = (np.abs(cv2.Sobel(grey, -1, x, 1 - x, borderType=border)) for x in (1, 0))
    energy = across**2 + down**2
    around = np.pad(energy, 1, constant_values=-1)
    peaks = (across >= down) & (around[1:-1, :-2] <= energy) & (energy > around[1:-1, 2:])
    peaks |= (down >= across) & (around[:-2, 1:-1] <= energy) & (energy > around[2:, 1:-1])
    edges = (peaks & (energy > _EDGE_ENERGY * energy.mean(dtype=float))).astype(np.float32)
    return cv2.filter2D(edges, -1, 2.0 ** _PLACES.reshape(3, 3).T)[1:-1, 1:-1].astype(np.int32)


def _shares(patterns: Array) -> Array:
    """Each window as a distribution over its nine places. A flat one is even."""
    bits = (np.where(patterns == 0, 511, patterns)[:, None] >> _PLACES) & 1
    return np.asarray(bits / bits.sum(axis=1, keepdims=True))


def _window_scores(p: Array, q: Array) -> Array:
    def deviation(shares: Array) -> Array:
        return np.asarray(np.sqrt(np.maximum(shares @ _PLACES**2 - (shares @ _PLACES) ** 2, 0)))

    def quotient(a: Array, b: Array) -> Array:
        return np.asarray(np.divide(a, b, out=np.zeros_like(a), where=np.abs(b) > 1e-12))

    def bits(shares: Array) -> Array:
        terms = shares * np.log2(np.abs(shares), out=np.zeros_like(shares), where=shares != 0)
        return np.asarray(-terms.reshape(len(shares), -1).sum(axis=1))

    covariance = (p * q).mean(axis=1) - 1 / 81
    correlation = quotient(covariance, p.std(axis=1) * q.std(axis=1))
    below_p, below_q = p.cumsum(axis=1)[:, :, None], q.cumsum(axis=1)[:, None, :]
    upper, lower = np.minimum(below_p, below_q), np.maximum(below_p + below_q - 1, 0)
    bound = np.where(correlation[:, None, None] >= 0, upper, lower)
    reach = (bound - below_p * below_q).sum(axis=(1, 2))
    mixture = quotient(correlation * deviation(p) * deviation(q), reach)[:, None, None]
    extreme = np.diff(np.diff(bound, axis=1, prepend=0), axis=2, prepend=0)
    joint = mixture * extreme + (1 - mixture) * p[:, :, None] * q[:, None, :]
    return quotient(2 * (bits(p) + bits(q) - bits(joint)), bits(p) + bits(q))
