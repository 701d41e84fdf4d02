"""The reduced grey pictures on which alignment is estimated."""

import math
from collections.abc import Iterator

import cv2
import numpy as np

from pixmeld.core.arrays import Array, Floats, Shape
from pixmeld.core.frame import Frame
from pixmeld.core.source import Source
from pixmeld.core.values import UNIT, Range, type_range
from pixmeld.registration.geometry import Matrix

_BAND_PIXELS = 1 << 18


def reduction(shape: Shape, pixels: float) -> int:
    """The least whole factor that leaves at most about `pixels`."""
    return max(1, min(math.ceil(math.sqrt(shape[0] * shape[1] / pixels)), *shape))


def preview(source: Source, factor: int) -> Floats:
    """Luminance in means of `factor`² pixels, with NaN where none of them takes part."""
    height, width = (side // factor for side in source.header.shape)
    pieces: list[Array] = []
    left_over = np.empty((0, 0), np.float32)
    for band in _bands(source, factor):
        rows = band[:, : width * factor]
        rows = np.concatenate([left_over, rows]) if len(left_over) else rows
        whole = len(rows) // factor
        left_over = rows[whole * factor :]
        if whole:
            pieces.append(_block_means(rows[: whole * factor], (whole, width)))
    return np.concatenate(pieces)[:height]


def _bands(source: Source, factor: int) -> Iterator[Floats]:
    span = type_range(source.header.dtype) or UNIT
    rows = factor * max(1, _BAND_PIXELS // (factor * source.header.shape[1]))
    for strip in source.strips():
        for top in range(0, len(strip.pixels), rows):
            with np.errstate(over="ignore"):
                frame = Frame.of_raster(strip[top : top + rows], span)
            luma = frame.luma()
            hidden = None if frame.coverage is None else frame.coverage < 128
            yield luma if hidden is None else np.where(hidden, np.float32("nan"), luma)


def _block_means(plane: Floats, shape: Shape) -> Array:
    means = cv2.resize(plane, shape[::-1], interpolation=cv2.INTER_AREA)
    if np.isfinite(means).all():
        return means
    known = np.isfinite(plane)
    sums, shares = (
        cv2.resize(p, shape[::-1], interpolation=cv2.INTER_AREA)
        for p in (np.where(known, plane, np.float32(0)), known.astype(np.float32))
    )
    return np.asarray(sums / np.where(shares > 0, shares, np.float32("nan")))


def smoothed(plane: Floats, sigma: float) -> Array:
    """A Gaussian blur that closes small holes, where a plain one would widen them."""
    size = (2 * math.ceil(2 * sigma) + 1,) * 2
    known = np.isfinite(plane)
    if known.all():
        return cv2.GaussianBlur(plane, size, sigma)
    shares = cv2.GaussianBlur(known.astype(np.float32), size, sigma)
    sums = cv2.GaussianBlur(np.where(known, plane, np.float32(0)), size, sigma)
    return np.asarray(sums / np.where(shares > 0.5, shares, np.float32("nan")))


def sorted_sample(plane: Floats) -> Array:
    """A few thousand of the known values, in rising order; a zero if there are none."""
    step = max(1, math.isqrt(plane.size // 4096))
    values = plane[::step, ::step]
    values = values[np.isfinite(values)]
    return np.sort(values).astype(float) if values.size else np.zeros(1)


def bounds(plane: Floats) -> Range:
    """The least and greatest values, stray pixels aside."""
    values = sorted_sample(plane)
    return float(values[len(values) // 500]), float(values[-1 - len(values) // 500])


def pulled(plane: Floats, matrix: Matrix, shape: Shape) -> Array:
    """`plane` at the places where `matrix` puts the pixels of `shape`; NaN outside it."""
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpPerspective(plane, matrix, shape[::-1], flags=flags, borderValue=(math.nan,))
