"""MEF-SSIM against a loop over its windows."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from skimage import data

from pixmeld import metrics


def by_windows(fused, sources):
    taps = np.exp(-((np.arange(11) - 5) ** 2) / 4.5)
    gaussian = np.outer(taps, taps).ravel() / taps.sum() ** 2
    windows = sliding_window_view(np.array([fused, *sources]), (11, 11), (1, 2))
    found = []
    for patches in windows.reshape(len(windows), -1, 121).swapaxes(0, 1):
        x = patches[1:] - patches[1:].mean(1, keepdims=True)
        lengths = np.linalg.norm(x, axis=1)
        power = min(np.tan(np.pi / 2 * np.linalg.norm(x.sum(0)) / lengths.sum()), 10)
        desired = ((lengths + 0.001) ** (power - 1)) @ x
        desired *= (lengths.max() + 0.001) / np.linalg.norm(desired)
        (a, both), (_, b) = np.cov(desired, patches[0], aweights=gaussian, ddof=0)
        found.append((2 * both + 7.65**2) / (a + b + 7.65**2))
    return np.mean(found)


def test_it_equals_a_loop_over_windows():
    scene = data.camera()[100:145, 200:250].astype(float)
    images = [np.clip(scene * gain, 0, 255).round() for gain in (0.8, 0.3, 1, 2.5)]
    found = metrics.mef_ssim(images[0], images[1:], data_range=255)
    expected = 1
    for weight in np.array([0.0448, 0.2856, 0.3001]) / 0.6305:
        expected *= by_windows(images[0], images[1:]) ** weight
        even = [np.pad(x, [(0, side % 2) for side in x.shape], "edge") for x in images]
        images = [(x[::2, ::2] + x[1::2, ::2] + x[::2, 1::2] + x[1::2, 1::2]) / 4 for x in even]
    assert found == pytest.approx(expected, abs=1e-5)


def test_a_copy_scores_one_and_a_negative_nothing():
    image = data.coins()
    assert metrics.mef_ssim(image, [image, image]) == pytest.approx(1)
    noise = np.random.default_rng(0).integers(0, 256, (64, 64), np.uint8)
    with pytest.warns(UserWarning, match="opposite"):
        assert np.isnan(metrics.mef_ssim(255 - noise, [noise, noise]))
