"""Reduced grey pictures, with NaN where they have no value, on which alignment is estimated."""

import math
from collections.abc import Callable

import cv2
import numpy as np

from pixmeld._native import matching
from pixmeld.core.arrays import Array, Floats, Shape
from pixmeld.core.frame import Frame
from pixmeld.core.values import Range
from pixmeld.registration.geometry import Matrix


def luminance(frame: Frame, scale: float = 1.0) -> Floats:
    """The luminance of a preview, reduced further by `scale`, with NaN where it is mostly a gap."""
    plane: Array = frame.luma()
    if frame.coverage is not None:
        plane = np.where(frame.coverage < 128, np.float32("nan"), plane)
    if scale == 1:
        return plane

    def shrunk(values: Array) -> Array:
        return cv2.resize(values, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)

    return _ignoring_nan(shrunk, plane, 0)


def smoothed(plane: Floats, sigma: float) -> Array:
    """A Gaussian blur that closes small holes, where a plain one would widen them."""
    size = (2 * math.ceil(2 * sigma) + 1,) * 2
    return _ignoring_nan(lambda values: cv2.GaussianBlur(values, size, sigma), plane, 0.5)


def _ignoring_nan(average: Callable[[Array], Array], plane: Floats, least_share: float) -> Array:
    """`average` of the known values alone; NaN where they have no more than `least_share`."""
    known = np.isfinite(plane)
    if known.all():
        return average(plane)
    sums, shares = average(np.where(known, plane, np.float32(0))), average(known.astype("f4"))
    return np.asarray(sums / np.where(shares > least_share, shares, np.float32("nan")))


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
    # The last bits of OpenCV's warp vary with its threads, and would change the picture.
    out = np.empty(shape, np.float32)
    matching.pull(np.ascontiguousarray(plane, np.float32), matrix.ravel().tolist(), out)
    return out
