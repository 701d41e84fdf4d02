"""MEF-SSIM, the structural similarity of a fused exposure bracket to its frames."""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement

import cv2
import numpy as np

from pixmeld.core.arrays import Array
from pixmeld.metrics.base import metric
from pixmeld.metrics.picture import PEAK, Case, Undefined
from pixmeld.metrics.windows import Gaussian, sum_blocks

_SIDE = 11
_WINDOW = Gaussian(_SIDE, 1.5)
_BOX = Gaussian(_SIDE, math.inf)
_SCALE_WEIGHTS = (0.0448, 0.2856, 0.3001)
"""Those of MS-SSIM's three finest scales."""
_STABILISER = (0.03 * PEAK) ** 2
_LEAST_CONTRAST = 0.001
_GREATEST_POWER = 10
_EPSILON = float(np.finfo(float).eps)


@metric(
    "higher",
    (0, 1),
    "Ma, Zeng and Wang, Perceptual quality assessment for multi-exposure image fusion, 2015",
)
def mef_ssim(case: Case) -> float:
    """Structural similarity to the best that a bracket's frames show in each window.

        product over three scales of  mean((2 cov(r, F) + c) / (var(r) + var(F) + c)) ^ β

    In each 11×11 window, x is a source less its mean. The desired patch r is Σ ‖x‖^p x / ‖x‖ over
    the sources, scaled to the greatest ‖x‖, with p = min(tan(π/2 ‖Σ x‖ / Σ ‖x‖), 10).
    c = (0.03 × 255)², and β is 0.0448, 0.2856 and 0.3001 over their sum. Brightness and colour do
    not count, and a ghost scores better than its removal.
    """
    case.fused.require_side(_SIDE << (len(_SCALE_WEIGHTS) - 1))
    images: list[Array] = [picture.grey() for picture in (case.fused, *case.sources)]
    score = 1.0
    for scale, weight in enumerate(_SCALE_WEIGHTS):
        images = [_halved(image) for image in images] if scale else images
        similarity = _mean_similarity(images[0], images[1:])
        if similarity < 0:
            raise Undefined("the fused image's structure is the opposite of its sources'")
        score *= similarity ** (weight / sum(_SCALE_WEIGHTS))
    return score


def _halved(image: Array) -> Array:
    """Means of 2×2 pixels. A last odd row or column is repeated."""
    even = np.pad(image, [(0, side % 2) for side in image.shape], "edge")
    return cv2.resize(even, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)


def _mean_similarity(fused: Array, sources: Sequence[Array]) -> float:
    """At one scale. The desired patch is linear in the sources, so covariances give everything."""
    pairs = list(combinations_with_replacement(range(len(sources)), 2))

    def summands(places: slice) -> float:
        rows = _WINDOW.under(places)
        result = _WINDOW.moments(fused[rows])
        frames = [_WINDOW.moments(source[rows]) for source in sources]
        boxes = [_BOX.moments(source[rows]) for source in sources]
        products = {(i, j): _BOX.covariance(boxes[i], boxes[j]) * _SIDE**2 for i, j in pairs}

        def length(factors: Array) -> Array:
            """‖Σ factor × x‖ in each window."""
            terms = ((1 + (i != j)) * factors[i] * factors[j] * products[i, j] for i, j in pairs)
            return np.asarray(np.sqrt(np.maximum(sum(terms), 0)))

        lengths = np.sqrt(np.maximum([products[i, i] for i in range(len(sources))], 0))
        consistency = (length(np.ones(len(sources))) + _EPSILON) / (lengths.sum(0) + _EPSILON)
        # At 1 the tangent would change its sign.
        angle = np.pi / 2 * np.minimum(consistency, 1 - _EPSILON)
        contrasts = lengths + _LEAST_CONTRAST
        factors = (contrasts / _SIDE) ** np.minimum(np.tan(angle), _GREATEST_POWER) + _EPSILON
        factors /= factors.sum(0) * contrasts
        unscaled = length(factors)
        factors *= np.divide(contrasts.max(0), unscaled, np.ones_like(unscaled), where=unscaled > 0)
        covariance = sum(
            factor * _WINDOW.covariance(frame, result)
            for factor, frame in zip(factors, frames, strict=True)
        )
        variance = sum(
            (1 + (i != j)) * factors[i] * factors[j] * _WINDOW.covariance(frames[i], frames[j])
            for i, j in pairs
        )
        similarity = (2 * covariance + _STABILISER) / (variance + result.variance + _STABILISER)
        return float(np.sum(similarity))

    places = _WINDOW.places(fused.shape)
    return float(sum_blocks(summands, places)) / math.prod(places)
