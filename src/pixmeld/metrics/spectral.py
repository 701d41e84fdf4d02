"""Metrics of remote sensing, which compare every band with the reference's."""

import math
from functools import cache

import numpy as np

from pixmeld.core.arrays import Array
from pixmeld.metrics.base import metric
from pixmeld.metrics.picture import Case, Undefined
from pixmeld.metrics.windows import sum_blocks

_USUAL_RATIO = 4
_BLOCK = 32
_FLAT_DEVIATION = 1e-6
"""On the scale of 0..255: far less than one step of 16 bits in one pixel of a block."""


def _spectra(case: Case, rows: slice) -> tuple[Array, Array]:
    """Some rows of the result and of the reference, counted from true zero. Grey fits any bands."""
    pictures = case.fused, case.reference
    counts = [picture.frame.channels for picture in pictures]
    if len(set(counts) - {1}) > 1:
        raise Undefined(
            f"{case.fused.name} has {counts[0]} bands but {case.reference.name} has {counts[1]}"
        )
    fused, reference = np.broadcast_arrays(*(p.above_zero(rows) for p in pictures))
    return fused, reference


@metric(
    "lower",
    (0, 180),
    "Yuhas, Goetz and Boardman, Discrimination among semi-arid landscape endmembers using the "
    "spectral angle mapper (SAM) algorithm, 1992",
    needs="reference",
)
def sam(case: Case) -> float:
    """Mean angle between a pixel's spectrum and the reference's, in degrees.

        mean(arccos(F · R / (|F| |R|))), over the pixels where neither is zero in every band

    For an array of two or four bands, give `alpha=False`.
    """

    def summands(rows: slice) -> Array:
        fused, reference = _spectra(case, rows)
        dot, own, ideal = (
            np.einsum("ijk,ijk->ij", a, b)
            for a, b in ((fused, reference), (fused, fused), (reference, reference))
        )
        lengths = np.sqrt(own * ideal)
        cosines = np.clip(dot[lengths > 0] / lengths[lengths > 0], -1, 1)
        return np.array([np.arccos(cosines).sum(), cosines.size])

    total, count = sum_blocks(summands, case.fused.shape)
    if not count:
        raise Undefined("every pixel is zero in the result or in the reference")
    return math.degrees(total / count)


@metric(
    "lower",
    (0, math.inf),
    "Wald, Quality of high resolution synthesised images: is there a simple criterion?, 2000",
    needs="reference",
)
def ergas(case: Case) -> float:
    """Relative error over the bands, for a resolution ratio of 4.

        100 / 4 × sqrt(mean over the bands of  mean((F - R)²) / mean(R)²)

    For another ratio r, multiply by 4 / r. For an array of two or four bands, give `alpha=False`.
    """

    def summands(rows: slice) -> Array:
        fused, reference = _spectra(case, rows)
        return np.array([((fused - reference) ** 2).sum((0, 1)), reference.sum((0, 1))])

    errors, means = sum_blocks(summands, case.fused.shape) / math.prod(case.fused.shape)
    if not means.all():
        raise Undefined(f"a band of {case.reference.name} has a mean of zero")
    return 100 / _USUAL_RATIO * math.sqrt(np.mean(errors / means**2))


@metric(
    "higher",
    (0, 1),
    "Garzelli and Nencini, Hypercomplex quality assessment of multi/hyperspectral images, 2009",
    needs="reference",
)
def q2n(case: Case) -> float:
    """Wang and Bovik's quality index for all bands at once; Q4 or Q8 for four or eight.

        mean over 32×32 blocks of  2 |cov(r, f)| / (var r + var f) × 2 |r̄| |f̄| / (|r̄|² + |f̄|²)

    In a block, each band of both images is mapped by (v - mean R) / std R + 1. Bands of ones pad
    them to a power of two, and r and f are the pixels read as Cayley-Dickson numbers. The last
    blocks are completed by mirroring. For an array of two or four bands, give `alpha=False`.
    """
    case.fused.require_side(_BLOCK)
    height, qualities = case.fused.shape[0], []
    for top in range(0, height, _BLOCK):
        # The rows above are what a last, short row of blocks mirrors.
        start = top if top + _BLOCK <= height else top - _BLOCK
        fused, reference = (_last_blocks(x) for x in _spectra(case, slice(start, top + _BLOCK)))
        qualities.append(_block_qualities(fused, reference))
    return float(np.mean(qualities))


def _last_blocks(image: Array) -> Array:
    """The lowest row of blocks, as blocks × pixels × bands."""
    padding = [(0, -side % _BLOCK) for side in image.shape[:2]]
    row = np.pad(image, [*padding, (0, 0)], "symmetric")[-_BLOCK:]
    bands = row.shape[2]
    return row.reshape(_BLOCK, -1, _BLOCK, bands).swapaxes(0, 1).reshape(-1, _BLOCK**2, bands)


def _block_qualities(fused: Array, reference: Array) -> Array:
    bands = reference.shape[2]
    size = 1 << (bands - 1).bit_length()
    mean = reference.mean(1, keepdims=True)
    deviation = np.maximum(reference.std(1, ddof=1, keepdims=True), _FLAT_DEVIATION)
    ideal, own = (reference - mean) / deviation, (fused - mean) / deviation
    own_mean = own.mean(1)
    own -= own_mean[:, None]

    # The product is bilinear, so its mean follows from the means of the bands' products.
    products = ideal.swapaxes(1, 2) @ own
    conjugate = np.where(np.arange(bands) == 0, 1, -1)
    products *= _product_signs(size)[:bands, :bands] * conjugate
    covariance, index = np.zeros((len(own), size)), np.arange(bands)
    for band in range(bands):
        covariance[:, band ^ index] += products[:, band]

    variances = (ideal**2).sum((1, 2)) + (own**2).sum((1, 2))
    structure = np.ones(len(own))
    np.divide(2 * np.linalg.norm(covariance, axis=1), variances, structure, where=variances > 1e-6)
    square = ((own_mean + 1) ** 2).sum(1) + size - bands
    return np.asarray(np.minimum(structure * 2 * np.sqrt(size * square) / (size + square), 1))


@cache
def _product_signs(size: int) -> Array:
    """s, where units i and j multiply to s[i, j] × unit i xor j.

    By the doubling (a, b)(c, d) = (ac - d*b, da + bc*).
    """
    if size == 1:
        return np.ones((1, 1))
    half = _product_signs(size // 2)
    conjugate = np.where(np.arange(size // 2) == 0, 1, -1)
    return np.block([[half, half.T], [half * conjugate, -half.T * conjugate]])
