"""Metrics from the differences between pixels of the result and of the sources or the reference."""

import math

import cv2
import numpy as np

from pixmeld.core.arrays import Array
from pixmeld.metrics.base import metric
from pixmeld.metrics.picture import PEAK, Case, Picture, Undefined, cached
from pixmeld.metrics.windows import sum_blocks

_WANG = "Wang and Bovik, Mean squared error: love it or leave it?, 2009"
_FLAT_VARIANCE = 1e-8
"""Of a difference that is constant but for float32's rounding."""


def _decibels(squared_error: float) -> float:
    return 10 * (math.log10(PEAK**2) - math.log10(squared_error)) if squared_error else math.inf


@cached
def _squared_error(case: Case) -> float:
    fused, reference = case.fused, case.reference
    bands = {fused.frame.channels, reference.frame.channels}
    if len(bands - {1}) > 1:
        raise Undefined(
            f"{fused.name} has {fused.frame.channels} bands "
            f"but {reference.name} has {reference.frame.channels}"
        )

    def summands(rows: slice) -> float:
        return cv2.norm((fused.channels(rows) - reference.channels(rows)).ravel(), cv2.NORM_L2SQR)

    return float(sum_blocks(summands, fused.shape)) / math.prod(fused.shape) / max(bands)


def _mean_norm(case: Case, norm: int) -> float:
    fused = case.fused.grey()
    return float(np.mean([cv2.norm(fused, s.grey(), norm) for s in case.sources])) / fused.size


@metric("lower", (0, PEAK**2), _WANG, needs="reference")
def mse(case: Case) -> float:
    """Mean squared error against the reference, over every channel.

    mean((F - R)²)
    """
    return _squared_error(case)


@metric("lower", (0, PEAK), _WANG, needs="reference")
def rmse(case: Case) -> float:
    """Root of the mean squared error against the reference.

    sqrt(mean((F - R)²)), over every channel
    """
    return math.sqrt(_squared_error(case))


@metric("higher", (0, math.inf), _WANG, needs="reference")
def psnr(case: Case) -> float:
    """Peak signal-to-noise ratio against the reference, in dB.

    10 log10(255² / mean((F - R)²)), over every channel
    """
    return _decibels(_squared_error(case))


@metric("higher", (0, math.inf), _WANG)
def source_psnr(case: Case) -> float:
    """Peak signal-to-noise ratio of the mean squared error against the sources, in dB.

    10 log10(255² / mean((F - S)²)), the mean being over all pixels of all sources
    """
    return _decibels(_mean_norm(case, cv2.NORM_L2SQR))


@metric("lower", (0, PEAK), _WANG)
def distortion(case: Case) -> float:
    """Mean absolute difference from the sources.

    mean(|F - S|), over all pixels of all sources
    """
    return _mean_norm(case, cv2.NORM_L1)


@metric(
    "higher",
    (-1, 1),
    "Ma, Ma and Li, Infrared and visible image fusion methods and applications: a survey, 2019",
)
def cc(case: Case) -> float:
    """Correlation with the sources, averaged.

        mean over S of  r(F, S)

    r is Pearson's correlation.
    """

    def standardised(picture: Picture) -> Array:
        mean, deviation = (value.item() for value in cv2.meanStdDev(picture.grey()))
        if deviation**2 < _FLAT_VARIANCE:
            raise Undefined(f"{picture.name} is flat")
        return np.asarray((picture.grey() - mean) / deviation)

    fused = standardised(case.fused)
    found = [(fused * standardised(source)).mean(dtype=np.float64) for source in case.sources]
    return float(np.clip(np.mean(found), -1, 1))


@metric(
    "higher",
    (-2, 2),
    "Aslantas and Bendes, A new image quality metric for image fusion: the sum of the "
    "correlations of differences, 2015",
    needs="two sources",
)
def scd(case: Case) -> float:
    """Correlation of each source with what the result adds to the other, summed.

        r(F - B, A) + r(F - A, B)

    A and B are the two sources, and r is Pearson's correlation.
    """
    fused, (a, b) = case.fused.grey(), (source.grey() for source in case.sources)

    def summands(rows: slice) -> Array:
        f, x, y = fused[rows], a[rows], b[rows]
        terms = np.array([f - y, x, f - x, y, np.ones_like(f)], np.float64).reshape(5, -1)
        return terms @ terms.T

    means = sum_blocks(summands, case.fused.shape) / fused.size
    covariance = means[:4, :4] - np.outer(means[4, :4], means[4, :4])
    total = 0.0
    for i, (source, other) in ((0, case.sources), (2, case.sources[::-1])):
        if covariance[i + 1, i + 1] < _FLAT_VARIANCE:
            raise Undefined(f"{source.name} is flat")
        if covariance[i, i] < _FLAT_VARIANCE:
            raise Undefined(f"{case.fused.name} adds nothing to {other.name}")
        total += covariance[i, i + 1] / math.sqrt(covariance[i, i] * covariance[i + 1, i + 1])
    return total
