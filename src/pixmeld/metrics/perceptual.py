"""Metrics that weigh errors by a model of the eye's sensitivity to contrast."""

from collections.abc import Callable

import cv2
import numpy as np

from pixmeld.core.arrays import Array, Shape, round_up
from pixmeld.core.threads import parallel_map
from pixmeld.metrics.base import metric
from pixmeld.metrics.gradient import SOBEL
from pixmeld.metrics.picture import PEAK, Case, Picture, Undefined, cached, ratio
from pixmeld.metrics.windows import blocks, gradients, sum_blocks

_REGION = 16
"""The side of Chen and Varshney's regions, in pixels."""


@cached
def _stretched(picture: Picture) -> Array:
    """Return the luminance as uint8, with its least value at 0 and its greatest at 255."""
    grey = picture.grey()
    low, high = float(grey.min()), float(grey.max())
    if low == high:
        raise Undefined(f"{picture.name} is flat")
    out = np.empty(picture.shape, np.uint8)
    for rows in blocks(picture.shape):
        out[rows] = (grey[rows].astype(np.float64) - low) / (high - low) * PEAK + 0.5
    return out


def _response(shape: Shape, of_radius: Callable[[Array], Array]) -> Array:
    """A filter for half spectra, from its gain by cycles per image."""
    down, across = (np.arange(side // 2 + 1, dtype=np.float32) for side in shape)
    quadrant = of_radius(np.sqrt(down[:, None] ** 2 + across**2))
    # Gains this small change nothing, but their products would be denormal and slow.
    quadrant[np.abs(quadrant) < 1e-12] = 0
    used = int(np.flatnonzero(quadrant.any(axis=0))[-1]) + 1
    rows = np.arange(shape[0])
    return quadrant[np.minimum(rows, shape[0] - rows), :used]


def _filtered(image: Array, response: Array) -> Array:
    """Periodic filtering; the columns of the spectrum that `response` lacks are dropped."""
    # "ortho" keeps NumPy's float32 transforms in float32.
    spectrum = np.fft.rfft(image.astype(np.float32), norm="ortho")[:, : response.shape[1]]
    spectrum = np.fft.fft(spectrum, axis=0, norm="ortho")
    spectrum *= response
    np.fft.ifft(spectrum, axis=0, norm="ortho", out=spectrum)
    return np.fft.irfft(spectrum, image.shape[1], norm="ortho")


def _difference_of_gaussians(cycles: Array) -> Array:
    """Return Chen and Blum's contrast sensitivity, by cycles per image."""
    r = cycles / 15
    gain: Array = np.exp(-((r / 15.3870) ** 2)) - 0.7622 * np.exp(-((r / 1.3456) ** 2))
    return gain


def _mannos_sakrison(cycles: Array) -> Array:
    """Return Chen and Varshney's contrast sensitivity, by cycles per image."""
    r = 0.144 * cycles / 4
    gain: Array = 2.6 * (0.0192 + r) * np.exp(-(r**1.1))
    return gain


@cached
def _masked_contrast(picture: Picture) -> Array:
    seen = _filtered(_stretched(picture), _response(picture.shape, _difference_of_gaussians))

    def blurred(sigma: float) -> Array:
        taps = np.exp(-0.5 * (np.arange(-15, 16) / sigma) ** 2) / (np.sqrt(2 * np.pi) * sigma)
        return cv2.sepFilter2D(seen, -1, taps, taps, borderType=cv2.BORDER_CONSTANT)

    narrow, wide = blurred(2), blurred(4)
    with np.errstate(all="ignore"):
        for rows in blocks(picture.shape):
            contrast = np.abs(narrow[rows] / wide[rows] - 1)
            # The bounds keep the powers, here and in the score, finite and above zero.
            contrast = np.fmax(np.fmin(contrast, 1e9), 1e-7)
            squared = contrast * contrast
            narrow[rows] = contrast * squared / (squared + 0.0001)
    return narrow


@metric(
    "higher",
    (0, 1),
    "Chen and Blum, A new automated quality assessment algorithm for image fusion, 2009",
)
def qcb(case: Case) -> float:
    """Share of the sources' perceived local contrast that the result keeps.

        mean(Σ C(S)² min(C(S), C(F)) / max(C(S), C(F)) / Σ C(S)²), with Σ over the sources
        C = c³ / (c² + 0.0001),  c = |blur(I, σ=2) / blur(I, σ=4) - 1|

    I is the image, stretched to 0..255 and filtered by the eye's sensitivity to contrast, taken
    as a difference of Gaussians.
    """
    fused, *sources = parallel_map(_masked_contrast, (case.fused, *case.sources))

    def summands(rows: slice) -> float:
        kept, total = np.zeros((2, *fused[rows].shape), np.float32)
        for source in sources:
            saliency = source[rows] ** 2
            total += saliency
            kept += saliency * (
                np.minimum(source[rows], fused[rows]) / np.maximum(source[rows], fused[rows])
            )
        return float(np.sum(kept / total))

    return float(sum_blocks(summands, case.fused.shape) / fused.size)


def _region_sums(values: Callable[[slice], Array], shape: Shape) -> Array:
    def sums(rows: slice) -> Array:
        block = values(rows)
        missing = [(0, round_up(side, _REGION) - side) for side in block.shape]
        lines = np.pad(block, missing).reshape(-1, _REGION, round_up(shape[1], _REGION)).sum(axis=1)
        total: Array = lines.reshape(len(lines), -1, _REGION).sum(axis=2, dtype=np.float64)
        return total

    return np.concatenate([sums(rows) for rows in blocks(shape, _REGION)])


@cached
def _saliency(picture: Picture) -> Array:
    image = _stretched(picture).astype(np.float32)

    def fifth_power(rows: slice) -> Array:
        dx, dy = gradients(image, rows, SOBEL)
        squared: Array = dx * dx + dy * dy
        squared *= squared * np.sqrt(squared)
        return squared

    return _region_sums(fifth_power, picture.shape)


@metric(
    "lower",
    (0, np.inf),
    "Chen and Varshney, A human perception inspired quality metric for image fusion based on "
    "regional information, 2007",
)
def qcv(case: Case) -> float:
    """Perceived squared error against each source, weighted by where it has edges.

        Σ w D / Σ w, over all 16×16 regions of all sources

    Each image is first stretched to 0..255. w is the region's sum of the fifth power of the Sobel
    gradient of S. D is its mean square of S - F, filtered by Mannos and Sakrison's sensitivity
    to contrast.
    """
    fused = _stretched(case.fused)
    response = _response(case.fused.shape, _mannos_sakrison)

    def summands(source: Picture) -> tuple[float, float]:
        error = _filtered(np.subtract(_stretched(source), fused, dtype=np.int16), response)
        squares = _region_sums(lambda rows: error[rows] ** 2, source.shape)
        return np.sum(_saliency(source) * squares) / _REGION**2, _saliency(source).sum()

    weighted, weight = np.sum(parallel_map(summands, case.sources), axis=0)
    return ratio(weighted, weight, "the sources have no edges")
