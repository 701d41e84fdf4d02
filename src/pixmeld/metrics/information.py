"""Metrics from histograms of the 256 grey levels, in bits."""

import itertools
import math

import numpy as np

from pixmeld.core.arrays import Array
from pixmeld.core.histograms import cooccurrence, level_counts, spread
from pixmeld.metrics.base import metric
from pixmeld.metrics.picture import Case, Picture, Undefined, cached, ratio

_SHANNON = "Shannon, A mathematical theory of communication, 1948"
_KULLBACK = "Kullback and Leibler, On information and sufficiency, 1951"
_LEAST_DIVERGENCE = -0.531
"""Skipping the levels that the result lacks can take the sum as far as -log2(e) / e bits."""


@cached
def histogram(picture: Picture) -> Array:
    """Return how many pixels have each of the 256 grey levels."""
    return level_counts(picture.levels())


def _bits(counts: Array) -> float:
    shares = counts[counts > 0] / counts.sum()
    return float(np.sum(shares * np.log2(1 / shares)))


@cached
def _mutual_information(fused: Picture, other: Picture) -> float:
    joint = level_counts(fused.levels(), other.levels())
    return max(0.0, _bits(histogram(fused)) + _bits(histogram(other)) - _bits(joint))


def _divergence(other: Picture, fused: Picture) -> float:
    p, q = histogram(other), histogram(fused)
    both = (p > 0) & (q > 0)
    if not both.any():
        raise Undefined(f"{fused.name} has no grey level in common with {other.name}")
    return float(np.sum(p[both] * np.log2(p[both] / q[both])) / p.sum())


@metric("higher", (0, 8), _SHANNON, needs="nothing")
def entropy(case: Case) -> float:
    """Entropy of the grey levels, in bits.

        H(F) = -Σ p log2(p)

    p is the share of the pixels at each of the 256 grey levels.
    """
    return _bits(histogram(case.fused))


@metric("lower", (_LEAST_DIVERGENCE, math.inf), _KULLBACK)
def cross_entropy(case: Case) -> float:
    """Divergence from the sources' histograms, averaged, in bits.

        mean over S of  Σ p(S) log2(p(S) / p(F))

    p is the share of the pixels at each grey level. Levels that either image lacks are skipped.
    """
    return float(np.mean([_divergence(source, case.fused) for source in case.sources]))


@metric(
    "higher",
    (0, 16),
    "Qu, Zhang and Yan, Information measure for performance of image fusion, 2002",
)
def mi(case: Case) -> float:
    """Mutual information with each source, summed, in bits.

        sum over S of  H(F) + H(S) - H(F, S)

    H is the entropy of the histogram, or joint histogram, of the 256 grey levels.
    """
    return sum(_mutual_information(case.fused, source) for source in case.sources)


@metric(
    "higher",
    (0, 2),
    "Hossny, Nahavandi and Creighton, Comments on 'Information measure for performance of "
    "image fusion', 2008",
)
def nmi(case: Case) -> float:
    """Mutual information with each source over their mean entropy, summed.

        sum over S of  2 (H(F) + H(S) - H(F, S)) / (H(F) + H(S))

    H is the entropy of the histogram, or joint histogram, of the 256 grey levels.
    """
    return sum(
        ratio(
            2 * _mutual_information(case.fused, source),
            _bits(histogram(source)) + _bits(histogram(case.fused)),
            f"{case.fused.name} and {source.name} are flat",
        )
        for source in case.sources
    )


@metric(
    "higher",
    (0.8, 1),
    "Wang, Shen and Jin, Performance evaluation of image fusion techniques, 2008",
    needs="two sources",
)
def qncie(case: Case) -> float:
    """Nonlinear correlation information entropy of the result and the sources together.

        1 + Σ (λ / 3) log2(λ / 3) / 8

    λ are the eigenvalues of the 3×3 matrix with ones on its diagonal, and elsewhere the mutual
    information of two images over 8 bits. Each image is first stretched to 0..255.
    """
    levels = []
    for picture in (case.fused, *case.sources):
        grey = picture.grey() - picture.grey().min()
        levels.append((grey.astype(float) * 255 / (grey.max() or 1) + 0.5).astype(np.uint8))
    alone, matrix = [_bits(level_counts(each)) for each in levels], np.eye(len(levels))
    for i, j in itertools.combinations(range(len(levels)), 2):
        matrix[j, i] = (alone[i] + alone[j] - _bits(level_counts(levels[i], levels[j]))) / 8
    return 1 - _bits(np.maximum(np.linalg.eigvalsh(matrix), 0)) / 8


@metric("higher", (0, 8), _SHANNON)
def joint_mi(case: Case) -> float:
    """Mutual information with all the sources taken together, in bits.

        H(F) + H(S1, ..., Sn) - H(F, S1, ..., Sn)

    H is the entropy of the histogram, or joint histogram, of the 256 grey levels.
    """
    # Each pixel's levels as the digits of one number, renumbered before that would overflow.
    codes: Array = np.zeros(math.prod(case.fused.shape), np.uint32)
    bits = 0
    for picture in (*case.sources, case.fused):
        if bits + 8 > 32:
            distinct, codes = np.unique(codes, return_inverse=True)
            bits = len(distinct).bit_length()
        codes = codes << 8 | picture.levels().ravel()
        bits += 8
    distinct, counts = np.unique(codes, return_counts=True)
    firsts = np.flatnonzero(np.diff(distinct.astype(np.int64) >> 8, prepend=-1))
    of_sources = _bits(np.add.reduceat(counts, firsts))
    return max(0.0, of_sources + _bits(histogram(case.fused)) - _bits(counts))


@metric(
    "higher",
    (0, 127.5),
    "Zhang, Bai and Zhang, Method of fusing dual-spectrum low light level images based on "
    "gray-scale spatial correlation, 2007",
    needs="nothing",
)
def cooccurrence_spread(case: Case) -> float:
    """Deviation of a pixel's right neighbour given its grey level, averaged over the levels.

        mean over k of  std(F[y, x + 1] where F[y, x] = k)

    k runs over the grey levels that occur.
    """
    pairs = cooccurrence(case.fused.levels())
    pairs = pairs[pairs.any(axis=1)]
    if not len(pairs):
        raise Undefined("needs two columns or more")
    return float(spread(pairs).mean())


@metric("higher", (0, 8), _SHANNON, needs="reference")
def reference_mi(case: Case) -> float:
    """Mutual information with the reference, in bits.

        H(F) + H(R) - H(F, R)

    H is the entropy of the histogram, or joint histogram, of the 256 grey levels.
    """
    return _mutual_information(case.fused, case.reference)


@metric("lower", (_LEAST_DIVERGENCE, math.inf), _KULLBACK, needs="reference")
def reference_cross_entropy(case: Case) -> float:
    """Divergence from the reference's histogram, in bits.

        Σ p(R) log2(p(R) / p(F))

    p is the share of the pixels at each grey level. Levels that either image lacks are skipped.
    """
    return _divergence(case.reference, case.fused)
