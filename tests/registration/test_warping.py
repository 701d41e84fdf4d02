import numpy as np
import pytest
from alignment_scenes import similarity
from scipy.ndimage import gaussian_filter

from pixmeld.core.cache import Cached
from pixmeld.core.sampling import reduced
from pixmeld.core.source import ArraySource
from pixmeld.registration import warping
from pixmeld.registration.warping import MatrixWarp, Warped


def through(image, matrix, shape=None):
    source = ArraySource(image, "image")
    return Warped(
        source, MatrixWarp(matrix, source.header.shape, shape or source.header.shape, 0.1)
    )


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.int16, np.float32, bool])
def test_whole_shifts_are_exact(rng, dtype):
    image = rng.integers(0, 2 if dtype is bool else 200, (20, 30, 3)).astype(dtype)
    raster = through(image, similarity((20, 30), x=3)).load()
    assert np.array_equal(raster.pixels, np.pad(image, ((0, 0), (3, 0), (0, 0)), "edge")[:, :30])
    assert not raster.coverage[:, :3].any()
    assert raster.coverage[:, 3:].all()


def test_fine_detail_survives():
    def wave(x):
        return np.tile(0.5 + 0.4 * np.sin(x * 2 * np.pi / 3.5), (9, 1)).astype(np.float32)

    moved = through(wave(np.arange(99)), similarity((9, 99), x=0.5)).load().as_array()
    assert np.abs(moved - wave(np.arange(99) - 0.5))[:, 4:-4].max() < 0.002


def test_reducing_does_not_alias(rng):
    stripes = np.tile(np.float32([0, 1]), (200, 100))
    reduced = through(stripes, similarity((200, 200), 0.3)).load().as_array()
    assert np.abs(reduced[80:120, 80:120] - 0.5).max() < 0.001


@pytest.mark.parametrize("scale", [0.5, 1.03, 3])
def test_windows_and_strips_equal_the_whole(rng, monkeypatch, scale):
    image = rng.integers(0, 65536, (150, 170, 4), np.uint16)
    matrix = similarity((150, 170), scale, 20, 30, 5)
    matrix[2, :2] = 2e-4, -1e-4
    source = through(image, matrix, (300, 1100))
    whole = source.load()
    for window in (np.s_[0:1, 0:1], np.s_[37:201, 55:190], np.s_[280:300, 1000:1100]):
        part = source.load_window(window)
        assert np.array_equal(part.as_array(), whole[window].as_array())
        assert np.array_equal(part.coverage, whole.coverage[window])
    monkeypatch.setattr(warping, "_STRIP_BYTES", 500_000)
    strips = [strip.pixels for strip in source.strips()]
    assert len(strips) > 1
    assert np.array_equal(np.concatenate(strips), whole.pixels)


@pytest.mark.parametrize("hide", ["mask", "alpha"])
def test_hidden_values_do_not_leak(hide):
    image = np.full((40, 40), 100, np.uint8)
    image[15:25, 15:25] = 255
    shown = np.where(image == 255, 0, 255).astype(np.uint8)
    given = np.ma.masked_equal(image, 255) if hide == "mask" else np.dstack([image, shown])
    raster = through(given, similarity((40, 40), 1.1, 10)).load()
    visible = (raster.coverage if hide == "mask" else raster.alpha) > 0
    assert visible.mean() > 0.7
    assert (raster.pixels[visible] == 100).all()


def test_the_original_is_let_go_once_warped():
    class Decoded(ArraySource):
        in_memory = False

    original = Cached(Decoded(np.zeros((9, 9)), "image"))
    original.load()
    assert original.in_memory
    Warped(original, MatrixWarp(similarity((9, 9), x=1), (9, 9), (9, 9))).load()
    assert not original.in_memory


def test_the_preview_of_a_warp_is_the_warp_of_the_preview(rng):
    image = np.float32(gaussian_filter(rng.random((900, 1200)), 12))
    matrix = np.array([[1.01, 0.02, 5.3], [-0.02, 1.01, 9.7], [0, 0, 1]])
    warped = Warped(ArraySource(image, "frame"), MatrixWarp(matrix, image.shape, image.shape, 0.02))
    cheap, whole = reduced(warped, 2), warped.load()
    expected = whole.pixels.reshape(450, 2, 600, 2).mean((1, 3))
    assert (
        np.abs(cheap.pixels[..., 0] - expected)[cheap.coverage == 255].max() < np.ptp(image) / 350
    )
    assert np.abs(np.int16(cheap.coverage) - whole.coverage[::2, ::2]).mean() < 0.45


@pytest.mark.parametrize(
    ("dtype", "low", "high"),
    [("f4", 0, 1), ("f8", -20, 35), ("u2", 0, 4095), ("i2", -1000, 3000), ("i4", 5, 100_000)],
)
def test_edges_do_not_overshoot_the_range(dtype, low, high):
    image = np.tile(np.repeat([low, high], 20), (30, 1)).astype(dtype)
    matrix, window = similarity(image.shape, x=0.4), (slice(5, 20), slice(19, 30))
    whole = through(image, matrix).load().pixels
    assert (whole.min(), whole.max()) == (low, high)
    assert np.array_equal(through(image, matrix).load_window(window).pixels, whole[window])
