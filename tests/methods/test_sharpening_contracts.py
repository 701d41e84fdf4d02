"""What every method that takes a pan and coarser bands promises, in place of test_contracts.py."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pan_scenes import SHARPENING, error, geotiff, ground, observed, up
from pictures import worst

import pixmeld
from pixmeld import cli
from pixmeld.methods.sharpening import bands as band_module

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.parametrize("method", SHARPENING)]
# The most that each may leave of the error of plain enlargement.
ERROR_LEFT = {"pansharpen": 0.23, "gsa": 0.3, "mtf-glp": 0.3}


@pytest.mark.parametrize("ratio", [2, 4])
def test_the_bands_come_closer_to_the_ground_in_their_own_units(method, ratio):
    pan, bands = observed(ratio=ratio)
    sharp = pixmeld.fuse([pan, bands], method)
    assert (sharp.shape, sharp.dtype) == (ground().shape, bands.dtype)
    enlarged = up(bands, pan.shape, ratio)
    assert error(sharp, ground()) < ERROR_LEFT.get(method, 0.5) * error(enlarged, ground())
    assert_allclose(sharp.mean((0, 1)), bands.mean((0, 1)), rtol=0.01)


def test_the_pans_place_and_units_do_not_matter(method):
    pan, bands = observed()
    sharp = pixmeld.fuse([pan, bands], method)
    first, *others = np.moveaxis(bands, 2, 0)
    assert worst(pixmeld.fuse([first, pan / 1e4, *others], method), sharp) <= 1
    channels_first = pixmeld.fuse([np.moveaxis(bands, 2, 0), pan[None]], method, channel_axis=0)
    assert_array_equal(np.moveaxis(channels_first, 0, 2), sharp)


@pytest.mark.parametrize(
    ("dtype", "scale"), [("i2", 1), ("i4", 1000), ("f4", 1e-4), ("f4", 1e30), ("f8", 1e-200)]
)
def test_types_agree(method, dtype, scale):
    pan, bands = observed()
    sharp = pixmeld.fuse([pan, (bands * float(scale)).astype(dtype)], method)
    assert sharp.dtype == dtype
    assert worst(np.maximum(sharp / scale, 0), pixmeld.fuse([pan, bands], method)) <= 1


def test_one_thread_equals_many(method):
    scene = observed(ground((400, 332)))
    try:
        pixmeld.set_threads(1)
        alone = pixmeld.fuse(scene, method)
        pixmeld.set_threads(3)
        assert_array_equal(pixmeld.fuse(scene, method), alone)
    finally:
        pixmeld.set_threads(None)


def test_a_kept_plan_leaves_earlier_results_alone(method):
    fuser = pixmeld.Fuser(method)
    first = fuser(observed())
    copy = first.copy()
    fuser(observed(ground()[::-1], ratio=2))
    assert_array_equal(first, copy)
    assert_array_equal(fuser(observed()), copy)


@pytest.mark.parametrize("color", ["shared", "luma", "independent"])
def test_colour_policies_change_nothing_and_the_map_names_the_pan(method, color):
    result = pixmeld.explain(observed()[::-1], method, color=color)
    assert_array_equal(result.source_map, np.ones((96, 128)))
    assert_array_equal(result.image, pixmeld.fuse(observed(), result.method))


def test_hidden_pixels_take_no_part(method, rng):
    pan, bands = (np.ma.array(image, mask=False) for image in observed(dtype="f4"))
    whole = pixmeld.fuse([pan, bands], method)
    pan[70:, :30], bands[:8, 20:] = np.ma.masked, np.ma.masked
    sharp = pixmeld.fuse([pan, bands], method)
    pan.data[70:, :30], bands.data[:8, 20:] = 1e6, rng.random((8, 12, 4))
    assert_array_equal(pixmeld.fuse([pan, bands], method), sharp)

    gap = np.zeros(sharp.shape, bool)
    gap[:32, 80:] = True
    assert_array_equal(np.isnan(sharp), gap)
    assert_allclose(sharp[70:, :30], up(bands.data, pan.shape)[70:, :30], rtol=1e-4)
    # No dark or bright rim beside either gap.
    for rim in (np.s_[32:36, 80:], np.s_[66:70, :30]):
        assert error(sharp[rim], ground()[rim]) < 2 * error(whole[rim], ground()[rim]) + 10


@pytest.mark.parametrize("sampled", [False, True])
def test_tiles_equal_the_whole(method, sampled, tmp_path, monkeypatch):
    if sampled:
        monkeypatch.setattr(band_module, "_SURVEY_PIXELS", 3000)
        monkeypatch.setattr(band_module, "_SURVEY_BLOCK", 16)
    pan, bands = observed(ground((300, 332)))
    pan[150:170, 100:160], bands[10:35, 25:40] = 0, 0
    paths = [
        geotiff(tmp_path / "ms.tif", bands[2:, :-20], 2.0001, (4, 0), no_data=0),
        geotiff(tmp_path / "pan.tif", pan[:, 3:], 0.5, (0, 1.5), no_data=0),
    ]
    whole, output = pixmeld.fuse(paths, method), tmp_path / "tiled.tif"
    assert cli.run(["fuse", *map(str, paths), "-m", method, "-o", str(output), "--tile", "64"]) == 0
    assert worst(pixmeld.read(output), whole) <= 1
    assert_array_equal(pixmeld.read(output) == 0, whole == 0)
    shown = whole.all(2) & (pan[:, 3:] > 0)
    truth, enlarged = ground((300, 332)), up(observed(ground((300, 332)))[1], pan.shape)
    truth, enlarged = truth[:, 3:][shown], enlarged[:, 3:][shown]
    assert error(whole[shown], truth) < 0.6 * error(enlarged, truth)


def test_dask_arrays_equal_arrays(method):
    pan, bands = observed(ground((300, 332)), dtype="f4")
    bands[60:70, 60:70] = np.nan
    lazy = pixmeld.fuse([da.from_array(bands, (20, 33, 2)), da.from_array(pan, 100)], method)
    assert (lazy.shape, lazy.numblocks) == ((300, 332, 4), (2, 2, 1))
    assert_allclose(lazy.compute(), pixmeld.fuse([pan, bands], method), atol=0.01)


@pytest.mark.filterwarnings("ignore::pixmeld.core.errors.PixmeldWarning")
@settings(max_examples=60, report_multiple_bugs=False, phases=[Phase.generate])
@given(
    shape=st.tuples(*[st.sampled_from([1, 2, 3, 8, 17])] * 2),
    ratio=st.sampled_from([2, 3, 4]),
    channels=st.sampled_from([(), (1,), (2,), (3,), (4,), (5,)]),
    dtype=st.sampled_from(["?", "u1", "i1", "u2", ">i2", "u4", "i8", "f2", "f4", ">f8"]),
    order=st.sampled_from("CF"),
    content=st.sampled_from(["noise", "constant", "black", "holes", "huge"]),
)
def test_any_array_fuses(method, shape, ratio, channels, dtype, order, content):
    rng, dtype, sources = np.random.default_rng(0), np.dtype(dtype), []
    fine = (shape[0] * ratio, shape[1] * ratio)
    for size in (fine, (*shape, *channels)):
        values = rng.random(size)
        if content in ("constant", "black"):
            values[:] = 0.6 * (content == "constant")
        if dtype.kind != "f":
            values = values > 0.5 if dtype.kind == "b" else values * 127
        elif content == "holes" and size == fine:
            values.flat[::3] = rng.choice([np.nan, np.inf, -np.inf], len(values.flat[::3]))
        elif content == "huge":
            values = (2 * values - 1) * np.finfo(dtype).max
        sources.append(values.astype(dtype, order=order))
        sources[-1].flags.writeable = False

    sharp = pixmeld.fuse(sources, method)
    assert (sharp.shape, sharp.dtype) == ((*fine, *channels), dtype.newbyteorder("="))
    assert np.isfinite(sharp).all()
    if content in ("constant", "black"):
        assert_allclose(sharp.astype(float), float(sources[1].flat[0]), rtol=1e-5)
