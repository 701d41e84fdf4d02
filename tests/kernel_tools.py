"""What the tests of several kernels share: shapes, and the pyramid in plain SciPy."""

import numpy as np
import pytest
from scipy.ndimage import correlate1d

SHAPES = [(1, 1), (1, 6), (2, 3), (7, 1), (5, 4), (19, 70), (34, 301)]
TAPS = np.array([1, 4, 6, 4, 1]) / 16
each_shape = pytest.mark.parametrize("shape", SHAPES)


def smooth(image, taps):
    for axis in (0, 1):
        image = correlate1d(image.astype(float), taps, axis, mode="mirror")
    return image


def reduced(image):
    return smooth(image, TAPS)[::2, ::2].astype(np.float32)


def expanded(coarse, shape):
    spaced, ones = np.zeros((2, *shape))
    spaced[::2, ::2], ones[::2, ::2] = coarse, 1
    return smooth(spaced, TAPS) / smooth(ones, TAPS)


def run(kernel, out, *arguments):
    """In two strips, which must join without a seam."""
    middle = len(out) // 2
    kernel(*arguments, out, 0, middle)
    kernel(*arguments, out, middle, len(out))
    return out


def blank(shape, dtype=np.float32):
    return np.zeros(shape, dtype)
