"""Visual information fidelity, in the pixel domain."""

import functools

import numpy as np

from pixmeld.core.arrays import Array
from pixmeld.core.threads import parallel_map
from pixmeld.metrics.base import metric
from pixmeld.metrics.picture import Case, Picture, cached, ratio
from pixmeld.metrics.windows import Gaussian, blocks, sum_blocks

_WINDOWS = [Gaussian(size, size / 5) for size in (17, 9, 5, 3)]
_LEAST_SIDE = 41
"""The smallest image in which the window still fits at the coarsest scale."""
_TINY = 1e-10
"""A window with less variance than this is flat, as in the authors' code."""
_VISUAL_NOISE = 2
"""The variance of the eye's own noise in Sheikh and Bovik's model, in grey levels squared."""


@cached
def _scales(picture: Picture) -> list[Array]:
    scales: list[Array] = [picture.grey()]
    for window in _WINDOWS[1:]:
        image = scales[-1]
        parts = blocks(window.places(image.shape), 2)
        scales.append(
            np.concatenate([window.mean(image[window.under(p)])[::2, ::2].copy() for p in parts])
        )
    return scales


def _information(window: Gaussian, images: tuple[Array, ...], places: slice) -> Array:
    """For each source, what the first image keeps of it and what there is to keep."""
    fused = window.moments(images[0][window.under(places)])
    fused_is_flat = fused.variance < _TINY
    sums = []
    for image in images[1:]:
        source = window.moments(image[window.under(places)])
        variance, covariance = source.variance, window.covariance(source, fused)
        flat = variance < _TINY
        variance[flat] = 0
        covariance[flat | fused_is_flat] = 0
        np.maximum(covariance, 0, out=covariance)
        gain = covariance / (variance + _TINY)
        noise = np.maximum(fused.variance - gain * covariance, _TINY)
        noise += _VISUAL_NOISE
        gain *= gain
        gain *= variance
        gain /= noise
        variance /= _VISUAL_NOISE
        sums.append([np.log1p(x, dtype=np.float32).sum() for x in (gain, variance)])
    return np.array(sums)


@metric("higher", (0, np.inf), "Sheikh and Bovik, Image information and visual quality, 2006")
def vif(case: Case) -> float:
    """Share of each source's visual information that the result keeps, summed.

        sum over S of  Σ log(1 + g² var(S) / (v + 2)) / Σ log(1 + var(S) / 2)
        g = cov(S, F) / var(S),  v = var(F) - g cov(S, F)

    Σ runs over Gaussian windows of 17, 9, 5 and 3 pixels, at four scales. 2 is the variance of the
    eye's own noise. The images need 41×41 pixels or more.
    """
    case.fused.require_side(_LEAST_SIDE)
    by_scale = zip(*parallel_map(_scales, (case.fused, *case.sources)), strict=True)
    totals = np.sum(
        [
            sum_blocks(
                functools.partial(_information, window, images), window.places(images[0].shape)
            )
            for window, images in zip(_WINDOWS, by_scale, strict=True)
        ],
        axis=0,
    )
    return sum(
        ratio(kept, available, f"{source.name} is flat")
        for source, (kept, available) in zip(case.sources, totals, strict=True)
    )
