"""The multimodal method's kernels against plain NumPy."""

import numpy as np
import pytest
from scipy.ndimage import correlate1d

from pixmeld._native import sensors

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


@each_shape
@pytest.mark.parametrize(("count", "power"), [(2, 0), (3, 4)])
def test_blend(shape, count, power, rng):
    fine = rng.random((count, *shape), np.float32)
    coarse = np.stack([reduced(image) for image in fine])
    base = rng.random(coarse.shape[1:], np.float32)
    bands = fine - np.stack([expanded(image, shape) for image in coarse])
    energies = np.stack([smooth(band**2, TAPS) for band in bands]) + 1e-3 / 255**2
    weights = energies**4 * (fine + 20 / 255) ** power
    mixed = (weights * bands).sum(axis=0) / weights.sum(axis=0)
    expected = expanded(base, shape) + 1.1 * (0.7 * mixed + 0.3 * bands.sum(axis=0))
    found = run(sensors.blend, blank(shape), fine, coarse, base, power, 1.1, 0.3)
    np.testing.assert_allclose(found, expected, atol=1e-5)
