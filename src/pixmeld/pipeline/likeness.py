"""Thumbnails, and how alike two of them are whatever their focus, exposure or sensor."""

from typing import NamedTuple

import cv2
import numpy as np

from pixmeld.core.arrays import Array, Floats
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
    """What is compared of a frame. `detail` and `edges` have zero mean and unit length."""

    detail: Floats
    """Band-passed luminance, with its contrast evened out. Defocus and tone curves leave it."""
    edges: Array
    """Gradients as complex numbers at twice their angle, which another sensor shares."""
    level: float
    """The mean stored value."""
    contrast: float
    """The standard deviation of the stored values."""


def thumbnail_of(raster: Raster) -> Thumbnail | None:
    """The thumbnail of a picture of any size and type, or `None` if it shows nothing."""
    step = max(1, min(raster.pixels.shape[:2]) // (4 * SIDE))
    raster = raster[::step, ::step]
    bands = raster.pixels.shape[2]
    with np.errstate(all="ignore"):
        luma = sum(raster.pixels[..., band].astype(np.float32) for band in range(bands)) / bands
        hidden = raster.hidden()
        if hidden is not None and not hidden.all():
            luma = np.where(hidden, np.mean(luma, where=~hidden), luma)
        small = cv2.resize(np.asarray(luma), (SIDE, SIDE), interpolation=cv2.INTER_AREA)
        level, contrast = float(small.mean()), float(small.std())
    if not contrast > _LEAST_CONTRAST * np.abs(small).max() or not np.isfinite(contrast):
        return None
    smooth = cv2.GaussianBlur((small - level) / contrast, (0, 0), 0.8)
    detail = smooth - cv2.GaussianBlur(smooth, (0, 0), 2.5)
    energy = cv2.GaussianBlur(detail * detail, (0, 0), 4)
    detail /= np.sqrt(energy + 0.1 * energy.mean() + 1e-12)
    gradient = cv2.Sobel(smooth, cv2.CV_32F, 1, 0) + 1j * cv2.Sobel(smooth, cv2.CV_32F, 0, 1)
    strength = np.abs(gradient) ** 2
    edges = gradient**2 / (strength + 0.2 * strength.mean() + 1e-12)
    # Stripes, a horizon or a vignette give unrelated pictures one broad direction.
    planes = edges.view(np.float32).reshape(SIDE, SIDE, 2)
    planes -= cv2.GaussianBlur(planes, (0, 0), 4)
    return Thumbnail(_unit(detail), _unit(edges), level, contrast)


def _unit(values: Array) -> Array:
    values = values - values.mean()
    return np.asarray(values / (np.sqrt(np.sum(np.abs(values) ** 2)) + 1e-12))


def correlation(a: Thumbnail, b: Thumbnail) -> float:
    """How alike the detail is as it lies: 1 for the same picture, about 0 for unrelated ones."""
    return float(np.sum(a.detail * b.detail))


def likeness(a: Thumbnail, b: Thumbnail) -> float:
    """The correlation of the detail, at the best shift."""
    return _best_correlation(a.detail, b.detail)


def turned_likeness(a: Thumbnail, b: Thumbnail) -> float:
    """As `likeness`, at the best of a few turns and scales. It takes eight times as long."""
    centre = ((SIDE - 1) / 2,) * 2
    matrices = (cv2.getRotationMatrix2D(centre, *pose) for pose in _POSES)
    turned = (cv2.warpAffine(b.detail, matrix, (SIDE, SIDE)) for matrix in matrices)
    return max(_best_correlation(a.detail, detail) for detail in turned)


def edge_likeness(a: Thumbnail, b: Thumbnail) -> float:
    """The correlation of the edges, at the best shift and whichever side of each is brighter."""
    return _best_correlation(a.edges, b.edges)


def _best_correlation(a: Array, b: Array) -> float:
    first, second = (np.fft.fft2(values, (_PADDED, _PADDED)) for values in (a, b))
    shifts = np.arange(-_SHIFT, _SHIFT + 1)
    return float(np.fft.ifft2(first * second.conj()).real[np.ix_(shifts, shifts)].max())
