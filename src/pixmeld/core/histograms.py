"""Counts of the 256 grey levels of 8-bit planes."""

import cv2
import numpy as np

from pixmeld.core.arrays import Array

_EXACT_COUNT = 1 << 24
"""OpenCV returns its counts in float32."""


def level_counts(*planes: Array) -> Array:
    """The joint histogram, with an axis for each plane."""
    total = np.zeros((256,) * len(planes))
    step = max(1, _EXACT_COUNT // planes[0].shape[1])
    for top in range(0, len(planes[0]), step):
        parts = [np.ascontiguousarray(plane[top : top + step]) for plane in planes]
        found = cv2.calcHist(parts, range(len(parts)), None, total.shape, [0, 256] * len(parts))
        total += found.reshape(total.shape)
    return total


def cooccurrence(plane: Array, distance: int = 1) -> Array:
    """How often each grey level (rows) has each grey level (columns) `distance` to its right."""
    if plane.shape[1] <= distance:
        return np.zeros((256, 256))
    return level_counts(plane[:, :-distance], plane[:, distance:])


def spread(pairs: Array) -> Array:
    """For each row of a co-occurrence, the standard deviation of the levels paired with it."""
    levels = np.arange(256)
    shares = pairs / np.maximum(pairs.sum(axis=1, keepdims=True), 1)
    deviations: Array = np.sqrt((shares * (levels - (shares @ levels)[:, None]) ** 2).sum(axis=1))
    return deviations
