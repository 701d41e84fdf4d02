from dataclasses import dataclass

import numpy as np
import pytest
from image_files import focus_pair
from numpy.testing import assert_array_equal

import pixmeld
from pixmeld.methods.base import Capabilities
from pixmeld.methods.published.average import Average

da = pytest.importorskip("dask.array")
METHOD = "laplacian-pyramid:levels=3"


def test_nothing_is_computed_until_asked_and_then_only_what_is_needed(monkeypatch):
    # As for large arrays: small ones are read whole for their statistics.
    monkeypatch.setattr("pixmeld.core.cache.MEMORY_BYTES", 0)
    images, seen = focus_pair((300, 1500)), []

    def watch(block, block_id=None):
        seen.append(block_id)
        return block

    arrays = [da.from_array(x, chunks=256).map_blocks(watch, meta=x[:0, :0]) for x in images]
    fused = pixmeld.fuse(arrays, METHOD)
    assert (type(fused), fused.shape, fused.dtype, seen) == (da.Array, (300, 1500), np.uint8, [])
    assert_array_equal(fused[:9, :9].compute(), pixmeld.fuse(images, METHOD)[:9, :9])
    assert 0 < len(seen) < 24


@pytest.mark.parametrize(
    ("method", "channels", "dtype"),
    [(METHOD, 1, "f4"), ("dtcwt:levels=2", 4, "u2"), ("dwt:levels=2", 5, "i2"), ("auto", 3, "u1")],
)
def test_lazy_equals_eager_whatever_the_chunks(method, channels, dtype):
    a, b = focus_pair((261, 1100), channels, dtype)
    a = a * 300 - 7 if dtype == "f4" else a
    expected = pixmeld.fuse([a, b], method)
    for arrays in ([da.from_array(a, chunks=(100, 77, 2)[: a.ndim]), b], da.stack([a, b])):
        fused = pixmeld.fuse(arrays, method)
        assert (fused.shape, fused.dtype) == (expected.shape, expected.dtype)
        assert np.abs(fused.compute().astype(float) - expected).max() <= (dtype != "f4") + 1e-3


def test_what_cannot_be_tiled_is_one_chunk_if_it_fits():
    images = focus_pair((20, 5000), 3)
    untiled = {"capabilities": Capabilities(takes_color=True)}
    method = dataclass(frozen=True)(type("Global", (Average,), untiled))()
    fused = pixmeld.fuse([da.from_array(x, chunks=500) for x in images], method)
    assert_array_equal(fused.compute(), pixmeld.fuse(images, "average"))
    huge = [da.zeros((50000, 50000), chunks=5000)] * 2
    assert pixmeld.fuse(huge).npartitions > 100
    with pytest.raises(pixmeld.PixmeldError, match="cannot work in tiles"):
        pixmeld.fuse(huge, method)


def test_masked_pixels_take_no_part():
    a, b = focus_pair((40, 50))
    masked = da.ma.masked_less(da.from_array(a, chunks=16), 100)
    expected = pixmeld.fuse([np.ma.masked_less(a, 100), b], "average")
    assert_array_equal(pixmeld.fuse([masked, b], "average").compute(), expected)


def test_mistakes_are_reported_at_once():
    image = da.zeros((8, 8))
    for other, message in [
        (image[1:], "one size"),
        (image[image[:, 0] > 0], "unknown size"),
        ("a.png", "only with arrays"),
    ]:
        with pytest.raises(pixmeld.PixmeldError, match=message):
            pixmeld.fuse([image, other], METHOD)
