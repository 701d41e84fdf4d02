"""The exposure kernels against plain NumPy."""

import numpy as np
import pytest
from scipy.ndimage import correlate1d, laplace

from pixmeld._native import blend

TAPS = np.array([1, 4, 6, 4, 1]) / 16
each_shape = pytest.mark.parametrize("shape", [(1, 1), (1, 6), (2, 3), (7, 1), (5, 4), (19, 70)])


def smooth(image):
    for axis in (-1, -2):
        image = correlate1d(image.astype(float), TAPS, axis, mode="mirror")
    return image


def reduced(image):
    return np.ascontiguousarray(smooth(image)[..., ::2, ::2], np.float32)


def expanded(coarse, shape):
    spaced, ones = np.zeros((2, *coarse.shape[:-2], *shape))
    spaced[..., ::2, ::2], ones[..., ::2, ::2] = coarse, 1
    return smooth(spaced) / smooth(ones)


def run(kernel, out, *arguments):
    """In two strips, which must join."""
    rows = out.shape[-2]
    kernel(*arguments, out, 0, rows // 2)
    kernel(*arguments, out, rows // 2, rows)
    return out


@each_shape
@pytest.mark.parametrize("channels", [1, 3, 5])
@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_the_finest_level(shape, channels, dtype, rng):
    white = 1 if dtype == "f4" else np.iinfo(dtype).max
    pixels = (rng.random((*shape, channels)) * white).astype(dtype)
    reading = pixels, 0.8 / white, 0.1
    planes = np.moveaxis(pixels, 2, 0) * (0.8 / white) + 0.1
    coarse = reduced(planes)
    np.testing.assert_allclose(run(blend.halve, 0 * coarse, *reading), coarse, atol=1e-5)

    weight = rng.random(coarse.shape[1:], np.float32)
    total = np.ones(planes.shape, np.float32)
    for first in (True, False):
        run(blend.add_finest, total, *reading, coarse, weight, first)
    term = (planes - expanded(coarse, shape)) * expanded(weight, shape)
    np.testing.assert_allclose(total, 2 * term, atol=1e-5)


@each_shape
@pytest.mark.parametrize("channels", [1, 3])
def test_quality(shape, channels, rng):
    planes, parts = rng.random((channels, *shape), np.float32), rng.random(channels, np.float32)
    contrast = abs(laplace(np.tensordot(parts, planes, 1), mode="mirror"))
    exposedness = np.exp(-3 * np.mean((planes - 0.5) ** 2, axis=0) / 0.08)
    expected = (contrast + 1 / 255) * (planes.std(axis=0) + 1 / 255) * exposedness
    found = run(blend.quality, np.zeros(shape, np.float32), planes, parts)
    np.testing.assert_allclose(found, expected, 1e-3)


@each_shape
def test_add_weighted(shape, rng):
    fine, weight, total = rng.random((3, *shape), np.float32)
    for first in (True, False):
        run(blend.add_weighted, total, fine, reduced(fine), weight, first)
    term = (fine - expanded(reduced(fine), shape)) * weight
    np.testing.assert_allclose(total, 2 * term, atol=1e-5)


@each_shape
def test_merge_softly(shape, rng):
    detail = rng.uniform(-0.7, 0.7, shape).astype(np.float32)
    coarse, knees = reduced(rng.random(shape)), reduced(rng.uniform(-1, 1, shape))
    merged, knee = detail + expanded(coarse, shape), expanded(knees, shape)
    past = np.maximum(abs(knee) - np.where(knee > 0, merged, 1 - merged), 0)
    expected = merged + np.sign(knee) * past**2 / (past + abs(knee))
    np.testing.assert_allclose(run(blend.merge_softly, detail, coarse, knees), expected, atol=1e-5)


def test_they_refuse_what_they_cannot_index():
    pixels, half = np.zeros((8, 8, 3), np.uint8), np.zeros((3, 4, 4), np.float32)
    with pytest.raises(ValueError, match="channels"):
        blend.halve(pixels, 1.0, 0.0, half[:2], 0, 4)
    with pytest.raises(ValueError, match="size"):
        blend.add_finest(pixels, 1.0, 0.0, half, half[0], True, half, 0, 4)
    with pytest.raises(ValueError, match="half"):
        blend.merge_softly(half[0], half[1], half[2], 0, 4)
