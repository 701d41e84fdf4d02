import weakref

import numpy as np
import pytest
from pictures import colour, grey, half_blurred, luma, worst

import pixmeld
from pixmeld.color import chroma_source
from pixmeld.core.source import ArraySource
from pixmeld.methods.registry import parse_method
from pixmeld.pipeline.prepare import prepare

PYRAMID = "laplacian-pyramid"


def flat(value, dtype, shape=(4, 4)):
    return np.full(shape, value, dtype)


@pytest.mark.parametrize(
    ("a", "b", "expected"),
    [
        (flat(255, "u1"), flat(1, "u2"), flat(32768, "u2")),
        (flat(51, "u1"), flat(0.6, "f4"), flat(0.4, "f4")),
        (flat(-300, "i2"), flat(100, "i2"), flat(-100, "i2")),
        (flat(10, "i8"), flat(30, "i8"), flat(20, "i8")),
        (flat(-5, "f8"), flat(1005, "f8"), flat(500, "f8")),
        (flat(1e9, "f8"), flat(1e9 + 1, "f8"), flat(1e9 + 0.5, "f8")),
        (flat(True, "?"), flat(1, "u1"), flat(128, "u1")),
    ],
)
def test_the_result_has_the_widest_type_and_its_range(a, b, expected):
    fused = pixmeld.fuse([a, b], "average")
    assert fused.dtype == expected.dtype
    assert worst(fused, expected) < 1e-6


def test_data_range_sets_white():
    pair = np.array(half_blurred(grey()))
    twelve_bit = pixmeld.fuse(pair.astype(np.uint16) * 16, "variational", data_range=255 * 16)
    assert twelve_bit.max() <= 255 * 16
    assert worst(twelve_bit / 16, pixmeld.fuse(pair, "variational")) <= 1


@pytest.mark.parametrize("bad", [0, -1, (3, 3), (1, 2, 3), "white", np.nan, np.inf])
def test_a_bad_range_is_refused(bad):
    with pytest.raises(pixmeld.PixmeldError, match="data_range"):
        pixmeld.fuse([grey(), grey()], data_range=bad)


def test_luma_keeps_the_colour_of_the_source_that_has_some():
    photo = colour() // 2 + 64
    fused = pixmeld.fuse([grey() // 4 + 96, photo], PYRAMID)
    assert worst(fused - luma(fused)[..., None], photo - luma(photo)[..., None]) <= 1
    in_grey = pixmeld.fuse([(grey() // 4 + 96) / 255, luma(photo) / 255], PYRAMID)
    assert worst(luma(fused), in_grey * 255) <= 1


def test_shared_takes_the_colour_of_the_source_that_gave_the_detail(rng):
    sharp = rng.integers(80, 176, (64, 128), np.uint8)
    left, right = half_blurred(sharp)
    # Opposite tints of no luminance.
    tint = np.array([40, -14, -33])
    sources = [np.uint8(left[..., None] + tint), np.uint8(right[..., None] - tint)]
    stack = prepare(sources, parse_method("variational"))
    chroma = 255 * chroma_source(stack, sharp / np.float32(255), "shared").values()
    assert worst(chroma[:, :56], tint) <= 1
    assert worst(chroma[:, 72:], -tint) <= 1


def test_grey_stored_as_rgb_counts_as_grey():
    as_rgb = np.dstack([grey()] * 3)
    np.testing.assert_array_equal(
        pixmeld.fuse([as_rgb, colour()], PYRAMID), pixmeld.fuse([grey(), colour()], PYRAMID)
    )


def test_independent_goes_band_by_band(rng):
    a, b = rng.integers(0, 256, (2, 40, 50, 4), np.uint8)
    expected = np.dstack([pixmeld.fuse([a[..., i], b[..., i]], PYRAMID) for i in range(4)])
    np.testing.assert_array_equal(pixmeld.fuse([a, b], PYRAMID, alpha=False), expected)


def test_a_pixel_that_one_source_covers_is_that_sources():
    a, b = grey() / np.float32(255), grey()[::-1] / np.float32(255)
    a[:, :30] = b[:, 20:50] = np.nan
    fused = pixmeld.fuse([a, b], PYRAMID)
    assert worst(fused[:, :20], b[:, :20]) < 1e-6
    assert np.isnan(fused[:, 20:30]).all()
    assert worst(fused[:, 30:50], a[:, 30:50]) < 1e-6
    masked = [np.ma.masked_array(np.nan_to_num(x, nan=-9999), np.isnan(x)) for x in (a, b)]
    np.testing.assert_array_equal(pixmeld.fuse(masked, PYRAMID), fused)


def test_the_result_is_as_opaque_as_the_most_opaque_source(rng):
    a, b = rng.integers(0, 65536, (2, 20, 20, 4), np.uint16)
    assert worst(pixmeld.fuse([a, b], PYRAMID)[..., 3], np.maximum(a, b)[..., 3]) == 0


def test_the_source_map_shows_the_sharp_halves():
    source_map = pixmeld.explain(half_blurred(grey()), PYRAMID).source_map
    assert source_map[:, :56].mean() < 0.1
    assert source_map[:, 72:].mean() > 0.9


@pytest.mark.parametrize(
    ("sources", "message"),
    [
        ([], "at least two"),
        ([flat(0, "u1")], "at least two"),
        ([flat(0, "u1"), flat(0, "u1", (4, 5))], "source 2 is 5×4 but source 1 is 4×4"),
        ([flat(0, "u1", (4, 4, 3)), flat(0, "u1", (4, 4, 6))], "3 bands"),
        ([flat(0, "u1"), flat(0, "c8")], "source 2 is of type complex64"),
        ([flat(0, "u1"), None], "source 2 is of type NoneType"),
        ([flat(0, "u1", (0, 4))] * 2, "source 1 has shape"),
        (None, "sources"),
    ],
)
def test_bad_sources_are_named(sources, message):
    with pytest.raises(pixmeld.PixmeldError, match=message):
        pixmeld.fuse(sources)


def test_raw_data_that_would_be_invisible_is_pointed_out():
    with pytest.warns(pixmeld.PixmeldWarning, match="source 2 fills only a sliver"):
        pixmeld.fuse([colour(), grey().astype(np.uint16) + 7000], PYRAMID)


@pytest.mark.parametrize("method", [PYRAMID, "curvelet", "average", "exposure"])
def test_a_long_stack_streams(method):
    alive, most = weakref.WeakValueDictionary(), []

    class Decoded(ArraySource):
        in_memory = False

        def load(self):
            pixels = grey()[..., None].copy()
            alive[len(most)] = pixels
            most.append(len(alive))
            return type(self._raster)(pixels)

    pixmeld.fuse([Decoded(grey(), "frame") for _ in range(30)], method)
    assert len(most) >= 30
    assert max(most) <= 4
