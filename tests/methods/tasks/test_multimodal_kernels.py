"""The multimodal method's kernels against plain NumPy."""

import numpy as np
import pytest
from kernel_tools import TAPS, blank, each_shape, expanded, reduced, run, smooth

from pixmeld._native import sensors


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
    found = run(sensors.blend, blank(shape), fine, coarse, base, power, 1.1, 0.3, None, None)
    np.testing.assert_allclose(found, expected, atol=1e-5)

    cold = rng.integers(0, 256, shape, np.uint8)
    for rival, instead in (None, fine.max(0)), (fine[0], fine[0]):
        found = run(sensors.blend, blank(shape), fine, coarse, base, power, 1.1, 0.3, cold, rival)
        np.testing.assert_allclose(found, expected + cold / 255 * (instead - expected), atol=1e-5)


def smoothstep(x):
    x = np.clip(x, 0, 1)
    return x * x * (3 - 2 * x)


COLD = [0.9, 0.5, 0.3, 0.6, 0.03, 3.0, 0.35]


@each_shape
@pytest.mark.parametrize("with_gaps", [False, True])
def test_raise_cold(shape, with_gaps, rng):
    planes = rng.random((3, *shape), np.float32)
    rival = rng.random(shape, np.float32) if with_gaps else None
    coverage = rng.integers(0, 256, shape, np.uint8) if with_gaps else None
    earlier = rng.integers(0, 256, shape, np.uint8)
    expected, brightest = planes.copy(), rival if with_gaps else planes.max(0)
    own = planes[1]
    outshone = 0.9 * smoothstep((brightest - own) / np.minimum(0.03 + 3 * own, 0.35))
    expected[1] += outshone * np.maximum(np.minimum(0.5, brightest) - own, 0)
    marked = outshone * smoothstep((0.6 - own) / 0.3) * (coverage if with_gaps else 255)
    mask = run(sensors.raise_cold, earlier.copy(), planes, 1, rival, coverage, COLD, not with_gaps)
    np.testing.assert_allclose(planes, expected, atol=1e-5)
    np.testing.assert_allclose(mask, np.maximum(marked, earlier * with_gaps), atol=0.51)


@each_shape
def test_target_lift(shape, rng):
    image, thermal, surround, brightening = planes = rng.random((4, *shape), np.float32)
    lacking = np.maximum(thermal + brightening * (1 - thermal) - image, 0)
    is_target = smoothstep((thermal - 0.3) / 0.4) * smoothstep((thermal - surround - 0.1) / 0.2)
    found = run(sensors.target_lift, blank(shape), *planes, [0.3, 0.7, 0.1, 0.3])
    np.testing.assert_allclose(found, lacking * is_target, atol=1e-5)


def test_kernels_refuse_what_they_cannot_index():
    planes, mask, small = blank((2, 8, 8)), blank((8, 8), np.uint8), blank((8, 7), np.uint8)
    with pytest.raises(ValueError, match="no such plane"):
        run(sensors.raise_cold, mask, planes, 2, None, None, COLD, True)
    for out, rival, coverage in (
        (small, None, None),
        (mask, blank((7, 8)), None),
        (mask, None, small),
    ):
        with pytest.raises(ValueError, match="size"):
            run(sensors.raise_cold, out, planes, 0, rival, coverage, COLD, True)
    coarse = blank((2, 4, 4))
    with pytest.raises(ValueError, match="size"):
        run(sensors.blend, blank((8, 8)), planes, coarse, coarse[0], 0, 1.0, 0.0, small, None)
