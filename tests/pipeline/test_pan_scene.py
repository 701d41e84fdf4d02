"""A pan and its bands as they are delivered: roles, grids, metadata, and the other verbs."""

import json
import shutil
import subprocess

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from pan_scenes import down, error, geotiff, ground, observed
from pictures import grey, half_blurred, worst

import pixmeld
from pixmeld import PixmeldError, PixmeldWarning, cli
from pixmeld.core.grids import Grid
from pixmeld.methods.registry import parse_method
from pixmeld.methods.sharpening import bands as band_module
from pixmeld.pipeline.prepare import prepare

pytestmark = pytest.mark.filterwarnings("error")
PAN, BANDS = observed()


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def delivered():
    return [geotiff("ms.tif", BANDS, 2), geotiff("pan.tif", PAN, 0.5)]


def fused(*arguments):
    assert cli.run(["fuse", *arguments, "-o", "out.tif"]) == 0
    with tifffile.TiffFile("out.tif") as tiff:
        return tiff.asarray(), {tag.code: tag.value for tag in tiff.pages[0].tags}


@pytest.mark.parametrize(
    ("pan", "band", "grid"),
    [
        ((600, 400), (150, 100), Grid((4, 4), (1.5, 1.5))),
        ((401, 641), (200, 320), Grid((2, 2), (1, 1))),
        ((15761, 15481), (7881, 7741), Grid((2, 2), (0, 0))),
        ((250, 500), (100, 200), Grid((2.5, 2.5), (0.75, 0.75))),
        ((600, 400), (150, 150), None),
    ],
)
def test_grids_from_shapes(pan, band, grid):
    assert Grid.of_shapes(pan, band) == grid


@pytest.mark.parametrize("points", [(False, False), (True, True), (True, False)])
def test_grids_from_tags(points):
    # As in Landsat, the centres of the pixels coincide. The bands start outside the pan.
    truth = ground()
    bands = down(truth, (48, 64), 2, 0).astype("f4")
    paths = [
        geotiff("ms.tif", bands, 30, (-7.5, -7.5), point=points[0]),
        geotiff("pan.tif", PAN[5:80, 8:100], 15, (75, 120), point=points[1]),
    ]
    assert prepare(paths, parse_method("auto")).grids[1] == Grid((2, 2), (-5, -8))
    result = pixmeld.explain(paths)
    assert result.method == "pansharpen"
    assert error(result.image, truth[5:80, 8:100]) < 15


def test_the_pan_is_the_finest_not_the_largest():
    paths = [geotiff("b.tif", BANDS[..., 0], 2), geotiff("p.tif", PAN[:16, :20], 0.5)]
    assert pixmeld.fuse(paths).shape == (16, 20)


@pytest.mark.parametrize("tile", ["0", "32"])
def test_the_result_has_the_pans_place_and_the_bands_names_units_and_no_data(tile):
    bands = BANDS.astype("i2") - 300
    bands[:4, :, 1] = -9999
    item = '<Item name="{}" sample="0" role="{}">{}</Item>'.format
    items = [item("DESCRIPTION", "description", n) for n in ("blue", "green", "red")] + [""]
    items[1] += item("SCALE", "scale", 0.0001)
    names = ["B2.tif", "B3.tif", "B4.tif", "B5 & co.tif"]
    for number, name in enumerate(names):
        geotiff(name, bands[..., number], 2, no_data=-9999, items=items[number])
    geotiff("B8.tif", PAN, 0.5, no_data=0, items=item("DESCRIPTION", "description", "pan"))
    image, tags = fused(*names[:2], "B8.tif", *names[2:], "--tile", tile)

    gap = np.zeros((96, 128, 4), bool)
    gap[:16, :, 1] = True
    assert_array_equal(image == -9999, gap)
    assert image.dtype == "i2"
    assert error(image[~gap], ground()[~gap] - 300) < 30
    assert (tags[33550], tags[42113], tags[338]) == ((0.5, 0.5, 0), "-9999", (0, 0, 0))
    assert '"1" role="scale"' in tags[42112]
    assert ">pan<" not in tags[42112]
    if shutil.which("gdalinfo"):
        info = subprocess.run(["gdalinfo", "-json", "out.tif"], capture_output=True, check=True)
        found = json.loads(info.stdout)["bands"]
        assert [band["description"] for band in found] == ["blue", "green", "red", "B5 & co"]
        assert [band.get("scale", 1) for band in found] == [1, 0.0001, 1, 1]


def test_no_data_is_declared_only_where_it_can_occur():
    geotiff("pan.tif", PAN, 0.5, no_data=0)
    assert 42113 not in fused("pan.tif", geotiff("ms.tif", BANDS, 2))[1]
    half = BANDS[:, 16:].copy()
    half[:8] = 0
    geotiff("pan.tif", PAN, 0.5)
    image, tags = fused("pan.tif", geotiff("ms.tif", half, 2, (0, 32)))
    assert tags[42113] == "0"
    assert not image[:, :62].any()
    assert image[:, 62:].all()


def test_a_few_pixels_in_a_wide_collar_are_found(monkeypatch):
    pan, bands = np.zeros((600, 600), "u2"), np.zeros((150, 150, 4), "u2")
    pan[384:480, 64:192], bands[96:120, 16:48] = PAN, BANDS
    monkeypatch.setattr(band_module, "_SURVEY_PIXELS", 2000)
    monkeypatch.setattr(band_module, "_SURVEY_BLOCK", 16)
    paths = [geotiff("p.tif", pan, 0.5, no_data=0), geotiff("m.tif", bands, 2, no_data=0)]
    inside = pixmeld.fuse(paths)[384:480, 64:192]
    assert error(inside, ground()) < 1.3 * error(pixmeld.fuse([PAN, BANDS], "pansharpen"), ground())


def test_a_fourth_band_marked_as_alpha_is_a_band():
    bands = (BANDS // 8).astype("u1")
    tifffile.imwrite("ms.tif", bands, photometric="rgb", extrasamples=["unassalpha"])
    pixmeld.write("pan.png", PAN)
    for tile in ("0", "32"):
        image, tags = fused("ms.tif", "pan.png", "-m", "pansharpen", "--tile", tile)
        assert worst(image, pixmeld.fuse([PAN, bands], "pansharpen", alpha=False)) <= 1
        assert tags[338] == (0, 0, 0)


def test_bands_written_like_their_files_have_no_alpha():
    paths = [geotiff(f"{n}.tif", BANDS[..., n], 2) for n in range(4)] + delivered()[1:]
    pixmeld.write("out.tif", pixmeld.fuse(paths), like=paths)
    with tifffile.TiffFile("out.tif") as tiff:
        assert tiff.pages[0].extrasamples == (0, 0, 0)


def test_georeferenced_bands_are_no_focus_stack():
    pair = half_blurred(grey())
    assert pixmeld.explain(pair).method.startswith("focus")
    paths = [geotiff(f"{n}.tif", pair[n % 2], 30) for n in range(3)]
    result = pixmeld.explain(paths)
    assert result.method.startswith("multimodal")
    assert any("their own resolutions" in text for text in result.warnings)


def test_enlarged_bands_get_a_warning():
    with pytest.warns(PixmeldWarning, match="source 1 is hardly coarser than source 2"):
        pixmeld.fuse([ground(), PAN], "pansharpen")


@pytest.mark.parametrize(
    ("other", "options", "message"),
    [
        ({"epsg": 32632}, {}, "coordinate systems differ"),
        ({"epsg": 32632}, {"method": "pansharpen"}, "coordinate systems differ"),
        ({"corner": (500, 0)}, {}, "do not overlap"),
        ({"size": -2}, {}, "turned or flipped"),
        ({"size": 0.5}, {"method": "pansharpen"}, "equally fine"),
        ({"size": 0.1}, {"method": "pansharpen"}, "the finest, other.tif, has 4 bands"),
        ({"size": 4}, {"method": "gsa"}, "different grids; use pansharpen"),
        ({}, {"method": "dtcwt"}, "fuse them with pansharpen"),
        ({}, {"method": "pansharpen", "align": "affine"}, "cannot be aligned"),
    ],
)
def test_mistakes_are_named(other, options, message):
    paths = [*delivered(), geotiff("other.tif", BANDS, **{"size": 2} | other)]
    with pytest.raises(PixmeldError, match=message):
        pixmeld.fuse(paths, **options)


def test_arrays_out_of_proportion_are_refused():
    with pytest.raises(PixmeldError, match=r"not in proportion.*channel_axis=0"):
        pixmeld.fuse([PAN, np.moveaxis(BANDS[:, :20], 2, 0)], "pansharpen")


def test_the_other_verbs_say_what_to_do():
    paths = delivered()
    with pytest.raises(PixmeldError, match="against a reference"):
        pixmeld.score(pixmeld.fuse(paths), paths)
    with pytest.raises(PixmeldError, match="compare cannot show a pan"):
        pixmeld.compare(paths)
    pan, bands = observed(ground((240, 240)), ratio=2)
    paths = [geotiff("pan.tif", pan, 1), geotiff("ms.tif", bands, 2)]
    assert any("fuse them as they are" in text for text in pixmeld.align(paths).warnings)


def test_a_batch_sharpens_each_scene(tmp_path):
    for scene in "ab":
        (tmp_path / "in" / scene).mkdir(parents=True)
        for number in range(4):
            geotiff(f"in/{scene}/B{number}.tif", BANDS[..., number], 2)
        geotiff(f"in/{scene}/B8.tif", PAN, 0.5)
    assert cli.run(["batch", "in", "-o", "out", "--jobs", "1"]) == 0
    for scene in "ab":
        assert_array_equal(pixmeld.read(f"out/{scene}.tif"), pixmeld.fuse(delivered()))
