"""Dead pixels and swapped bytes in thermal frames."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from pixmeld.methods.tasks.thermal_repair import is_byte_swapped, without_dead_pixels

SHAPE = (120, 160)


def counts(rng, contrast=400):
    scene = gaussian_filter(rng.normal(size=SHAPE), 8)
    return 13000 + contrast * (scene - scene.min()) / np.ptp(scene) + rng.normal(0, 3, SHAPE)


@pytest.mark.parametrize("dtype", ["u2", "i4", "f4", "f8"])
def test_dead_pixels_go_and_nothing_else_changes(dtype, rng):
    clean = counts(rng).astype(dtype)
    broken = clean.copy()
    broken[0, 0], broken[30, 40:42], broken[119, 7] = 0, 65535, 16383
    broken[80, 90] += 150
    repaired = without_dead_pixels(broken)
    assert np.abs(repaired.astype(float) - clean).max() < 20
    np.testing.assert_array_equal(repaired[broken == clean], clean[broken == clean])


def test_small_hot_targets_and_wires_stay(rng):
    point = np.zeros(SHAPE)
    point[30, 40] = 3000
    frame = counts(rng) + gaussian_filter(point, 0.5)
    frame[60:62, 100:102] += 2000
    frame[90] += 500
    np.testing.assert_array_equal(without_dead_pixels(frame), frame)


@pytest.mark.parametrize("contrast", [60, 400, 4000])
def test_swapped_bytes_are_recognised(contrast, rng):
    frame = counts(rng, contrast).astype(np.uint16)
    assert is_byte_swapped(frame.byteswap())
    assert not is_byte_swapped(frame)


def test_other_16_bit_pictures_are_not_taken_for_swapped(rng):
    picture = ((counts(rng) - 12980) / 2).astype(np.uint16)
    noise = rng.integers(0, 65536, SHAPE, np.uint16)
    for frame in (picture, picture * 256, picture * 257, picture * 16, noise, picture * 0):
        assert not is_byte_swapped(frame)
