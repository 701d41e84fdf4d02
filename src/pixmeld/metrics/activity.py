"""Metrics of the fused image alone: how much contrast and detail it has."""

import math

import cv2
import numpy as np

from pixmeld.metrics.base import metric
from pixmeld.metrics.picture import Case, Picture, Undefined, cached
from pixmeld.metrics.windows import magnitude, sum_blocks

_ESKICIOGLU = "Eskicioglu and Fisher, Image quality measures and their performance, 1995"
_SURVEY = "Zhang, Ye and Xiao, VIFB: a visible and infrared image fusion benchmark, 2020"


@cached
def _deviation(picture: Picture) -> float:
    grey = picture.grey()
    mean = grey.mean(dtype=np.float64)
    squares = sum_blocks(lambda rows: np.sum((grey[rows] - mean) ** 2), picture.shape)
    return math.sqrt(squares / grey.size)


@metric("higher", (0, 127.5), _SURVEY, needs="nothing")
def std(case: Case) -> float:
    """Standard deviation of the grey levels.

    sqrt(mean((F - mean(F))²))
    """
    return _deviation(case.fused)


@metric("higher", (0, 255 * math.sqrt(2)), _ESKICIOGLU, needs="nothing")
def sf(case: Case) -> float:
    """Spatial frequency: the RMS difference between neighbours.

    sqrt(mean((F[y, x + 1] - F[y, x])²) + mean((F[y + 1, x] - F[y, x])²))
    """
    case.fused.require_side(2)
    grey = case.fused.grey()
    pairs = ((grey[:, 1:], grey[:, :-1]), (grey[1:], grey[:-1]))
    return math.sqrt(sum(cv2.norm(a, b, cv2.NORM_L2SQR) / a.size for a, b in pairs))


@metric("higher", (0, math.inf), _SURVEY, needs="nothing")
def ag(case: Case) -> float:
    """Average gradient.

        Σ sqrt((dx² + dy²) / 2) / ((height - 1) (width - 1))

    dx and dy are the central differences of F, one-sided at its borders.
    """
    case.fused.require_side(2)
    grey = case.fused.grey()

    def summands(rows: slice) -> float:
        top = max(rows.start - 1, 0)
        dy, dx = (np.gradient(grey[top : rows.stop + 1], axis=axis) for axis in (0, 1))
        return float(magnitude(dx, dy)[rows.start - top : rows.stop - top].sum())

    height, width = case.fused.shape
    return float(sum_blocks(summands, case.fused.shape) / math.sqrt(2) / (height - 1) / (width - 1))


@metric("higher", (0, math.inf), _SURVEY, needs="nothing")
def ei(case: Case) -> float:
    """Edge intensity: the mean length of the Sobel gradient.

        mean(sqrt(gx² + gy²))

    gx and gy come from the unscaled 3×3 Sobel kernels, with the border repeated.
    """
    grey = case.fused.grey()
    gx, gy = (cv2.Sobel(grey, -1, x, 1 - x, borderType=cv2.BORDER_REPLICATE) for x in (1, 0))
    return float(magnitude(gx, gy).mean(dtype=np.float64))


@metric(
    "higher",
    (-math.inf, math.inf),
    "Immerkær, Fast noise variance estimation, 1996",
    needs="nothing",
)
def spatial_snr(case: Case) -> float:
    """Deviation of the image over that of its estimated noise, in dB.

        20 log10(std(F) / σ),  σ = sqrt(π / 2) / 6 × mean(|F * M|)

    F * M is F filtered by [1, -2, 1] along both axes.
    """
    case.fused.require_side(3)
    if _deviation(case.fused) == 0:
        raise Undefined(f"{case.fused.name} is flat")
    second_difference = np.array([1, -2, 1], np.float32)
    rest = cv2.sepFilter2D(case.fused.grey(), -1, second_difference, second_difference)[1:-1, 1:-1]
    # The mask multiplies white noise by 6, and a Gaussian's mean magnitude is sqrt(2/π) of σ.
    noise = math.sqrt(math.pi / 2) / 6 * cv2.norm(rest, cv2.NORM_L1) / rest.size
    return 20 * math.log10(_deviation(case.fused) / noise) if noise else math.inf
