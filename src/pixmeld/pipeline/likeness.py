"""Thumbnails, and how alike two of them are whatever their focus, exposure or sensor."""

from collections.abc import Iterable
from typing import NamedTuple

import cv2
import numpy as np

from pixmeld.core.arrays import Array
from pixmeld.core.source import Raster

SIDE = 64
"""Of a thumbnail, in pixels: so small that one step of focus hardly shows."""
_SHIFT = SIDE // 6
"""How far a hand-held camera or a knocked rail may move the picture, in those pixels."""
_PADDED = SIDE + 16
_POSES = [(degrees, 1.0) for degrees in (-4, 4, -8, 8, -12, 12)] + [(0, 0.93), (0, 1.07)]
"""How it may turn the picture, in degrees, and how focusing may scale it."""
_LEAST_CONTRAST = 1e-5
"""As a share of the brightest value. A frame with less shows nothing."""


class Thumbnail(NamedTuple):
    """What is compared of a frame."""

    luma: Array
    """Slightly smoothed, with zero mean and unit variance."""
    detail: Array
    """Band-passed, with its contrast evened out, zero mean and unit length. Defocus and tone
    curves leave it much as it is."""
    level: float
    """The mean stored value."""
    contrast: float
    """The standard deviation of the stored values."""


def thumbnail_of(raster: Raster) -> Thumbnail | None:
    """The thumbnail of a picture of any size and type, or `None` if it shows nothing."""
    luma = _luma(raster)
    with np.errstate(all="ignore"):
        level, contrast = (float(found[0, 0]) for found in cv2.meanStdDev(luma))
    if not _LEAST_CONTRAST * abs(level) < contrast < np.inf:
        return None
    smooth = cv2.GaussianBlur((luma - level) / contrast, (5, 5), 0.8)
    detail = smooth - cv2.GaussianBlur(smooth, (15, 15), 2.5)
    energy = cv2.GaussianBlur(detail * detail, (21, 21), 4)
    detail /= np.sqrt(energy + (0.1 * cv2.mean(energy)[0] + 1e-12))
    return Thumbnail(smooth, _unit(detail - cv2.mean(detail)[0]), level, contrast)


def _luma(raster: Raster) -> Array:
    """The mean of the bands at a thumbnail's size, with its own mean where there is no picture."""
    step = max(1, min(raster.pixels.shape[:2]) // (4 * SIDE))
    raster = raster[::step, ::step]
    bands = raster.pixels.shape[2]
    with np.errstate(all="ignore"):
        luma = raster.pixels[..., 0].astype(np.float32)
        for band in range(1, bands):
            luma += raster.pixels[..., band]
        hidden = raster.hidden()
        if hidden is not None and not hidden.all():
            luma[hidden] = np.mean(luma, where=~hidden)
        return cv2.resize(luma, (SIDE, SIDE), interpolation=cv2.INTER_AREA) / np.float32(bands)


def _edges(luma: Array) -> Array:
    """Gradients at twice their angle, as two channels, so that their sign does not count."""
    x, y = cv2.Sobel(luma, cv2.CV_32F, 1, 0), cv2.Sobel(luma, cv2.CV_32F, 0, 1)
    strength = x * x + y * y
    weight = 1 / (strength + (0.2 * cv2.mean(strength)[0] + 1e-12))
    edges = cv2.merge([(x * x - y * y) * weight, 2 * x * y * weight])
    # Stripes, a horizon or a vignette give unrelated pictures one broad direction.
    return _unit(edges - cv2.GaussianBlur(edges, (21, 21), 4))


def _unit(values: Array) -> Array:
    return values / np.float32(cv2.norm(values) + 1e-12)


def correlation(a: Thumbnail, b: Thumbnail) -> float:
    """How alike the detail is as it lies: 1 for the same picture, about 0 for unrelated ones."""
    return float(cv2.sumElems(a.detail * b.detail)[0])


def likeness(a: Thumbnail, b: Thumbnail) -> float:
    """The correlation of the detail, at the best shift."""
    return _best_correlation(a.detail, [b.detail])


def turned_likeness(a: Thumbnail, b: Thumbnail) -> float:
    """As `likeness`, at the best of a few turns and scales. It takes six times as long."""
    centre = ((SIDE - 1) / 2,) * 2
    matrices = (cv2.getRotationMatrix2D(centre, *pose) for pose in _POSES)
    turned = (cv2.warpAffine(b.detail, matrix, (SIDE, SIDE)) for matrix in matrices)
    return _best_correlation(a.detail, turned)


def edge_likeness(a: Thumbnail, b: Thumbnail) -> float:
    """The correlation of the edges, at the best shift and whichever side of each is brighter."""
    return _best_correlation(_edges(a.luma), [_edges(b.luma)])


def _best_correlation(fixed: Array, candidates: Iterable[Array]) -> float:
    """The highest correlation of any candidate at any shift. Two channels count as complex."""

    def spectrum(values: Array, offset: int) -> Array:
        rest = _PADDED - SIDE - offset
        return cv2.dft(cv2.copyMakeBorder(values, offset, rest, offset, rest, cv2.BORDER_CONSTANT))

    # With this offset, the shifts of interest come first in each axis.
    first, shifts, best = spectrum(fixed, _SHIFT), slice(2 * _SHIFT + 1), 0.0
    for values in candidates:
        product = cv2.mulSpectrums(first, spectrum(values, 0), 0, conjB=True)
        scores = cv2.idft(product, flags=cv2.DFT_SCALE)[shifts, shifts]
        best = max(best, float(np.atleast_3d(scores)[..., 0].max()))
    return best
