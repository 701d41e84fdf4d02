"""Metrics of how the edges of the sources carry over into the result."""

import cv2
import numpy as np

from pixmeld.core.arrays import Array
from pixmeld.metrics.base import metric
from pixmeld.metrics.picture import Case, ratio
from pixmeld.metrics.windows import gradients, magnitude, sum_blocks

SOBEL = (1, 2, 1)
_QUARTER_TURN = np.float32(np.pi / 2)
# The published sigmoids, as steepness and midpoint, and the product of their two heights.
_QABF_STRENGTH, _QABF_ANGLE, _QABF_HEIGHT = (15, 0.5), (22, 0.8), 0.9994 * 0.9879
_NABF_STRENGTH, _NABF_ANGLE, _NABF_HEIGHT = (19, 0.5), (22, 0.5), 0.9999 * 0.9995


def _falloff(x: Array, steepness: float, middle: float) -> Array:
    """Return the reciprocal of a sigmoid of `x`, computed in place."""
    x -= middle
    x *= -steepness
    np.exp(x, out=x)
    x += 1
    return x


def _smaller_over_larger(a: Array, b: Array) -> Array:
    """Return the lesser of `a` and `b` over the greater, and 0 where both are 0."""
    larger = np.maximum(a, b)
    larger += 1e-30
    return np.divide(np.minimum(a, b), larger, out=larger)


@metric("higher", (0, 1), "Xydeas and Petrović, Objective image fusion performance measure, 2000")
def qabf(case: Case) -> float:
    """Share of the sources' edges that the result keeps, in strength and direction.

        Σ Q g(S) / Σ g(S), over all pixels of all sources
        Q = 0.9994 / (1 + exp(-15 (G - 0.5))) × 0.9879 / (1 + exp(-22 (A - 0.8)))

    g is the strength of the Sobel gradient and α its angle. G is the lesser of g(S) and g(F) over
    the greater, and A = 1 - |α(S) - α(F)| / (π / 2). A perfect result scores 0.975.
    """
    fused, sources = case.fused.grey(), [source.grey() for source in case.sources]

    def edges(image: Array, rows: slice) -> tuple[Array, Array]:
        dx, dy = gradients(image, rows, SOBEL)
        # The angle's sign is turned, here and below alike, which spares a negation.
        angle = np.arctan(dy / dx)
        np.copyto(angle, -_QUARTER_TURN, where=dx == 0)
        return magnitude(dx, dy), angle

    def summands(rows: slice) -> tuple[float, float]:
        fused_strength, fused_angle = edges(fused, rows)
        # Where two strengths are equal, the field's code takes that strength for their ratio.
        # On 8 bits it is never under 1; holding it there keeps finer data from being punished.
        on_a_tie = np.maximum(fused_strength, 1)
        kept = available = 0.0
        for source in sources:
            strength, angle = edges(source, rows)
            share = _smaller_over_larger(strength, fused_strength)
            np.copyto(share, on_a_tie, where=strength == fused_strength)
            angle -= fused_angle
            agreement = 1 - np.abs(angle, out=angle) / _QUARTER_TURN
            loss = _falloff(np.minimum(share, 2, out=share), *_QABF_STRENGTH)
            loss *= _falloff(agreement, *_QABF_ANGLE)
            kept += _QABF_HEIGHT * float(np.divide(strength, loss, out=loss).sum())
            available += float(strength.sum())
        return kept, available

    kept, available = sum_blocks(summands, case.fused.shape)
    return ratio(kept, available, "the sources have no edges")


@metric(
    "lower",
    (0, 1),
    "Shreyamsha Kumar, Multifocus and multispectral image fusion based on pixel significance "
    "using discrete cosine harmonic wavelet transform, 2013",
)
def nabf(case: Case) -> float:
    """Artefacts: edges of the result that are stronger than in every source.

        Σ added (1 - Q) w / Σ w, over all pixels of all sources
        Q² = 0.9999 / (1 + exp(-19 (G - 0.5))) × 0.9995 / (1 + exp(-22 (A - 0.5)))

    g is the strength of the Sobel gradient over 8, and α its angle. `added` is 1 where g(F) exceeds
    every g(S), and elsewhere 0. G = g(S) / g(F), and A = |1 - |α(S) - α(F)| / (π / 2)|. The weight
    w is g(S)^1.5, or 0.001 where g(S) is under 2.
    """
    images = [picture.grey() for picture in (case.fused, *case.sources)]

    def edges(image: Array, rows: slice) -> tuple[Array, Array, Array]:
        dx, dy = gradients(image, rows, [tap / 8 for tap in SOBEL], cv2.BORDER_REFLECT_101)
        return dx, dy, magnitude(dx, dy)

    def angle(dx: Array, dy: Array) -> Array:
        return np.nan_to_num(np.arctan(dx.astype(np.float64) / dy))

    def summands(rows: slice) -> tuple[float, float]:
        fused, *sources = (edges(image, rows) for image in images)
        added = np.flatnonzero(fused[2] > np.maximum.reduce([source[2] for source in sources]))
        fused_dx, fused_dy, fused_strength = (part.take(added) for part in fused)
        fused_angle = angle(fused_dx, fused_dy)
        lost = total = 0.0
        for dx, dy, strength in sources:
            weight = np.where(strength >= 2, strength * np.sqrt(strength), np.float32(0.001))
            share = strength.take(added) / fused_strength.astype(np.float64)
            turn = np.abs(angle(dx.take(added), dy.take(added)) - fused_angle)
            agreement = np.abs(turn / (np.pi / 2) - 1)
            loss = _falloff(share, *_NABF_STRENGTH) * _falloff(agreement, *_NABF_ANGLE)
            lost += np.sum((1 - np.sqrt(_NABF_HEIGHT / loss)) * weight.take(added))
            total += float(weight.sum())
        return lost, total

    lost, total = sum_blocks(summands, case.fused.shape)
    return float(lost / total)
