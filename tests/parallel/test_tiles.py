"""Tiles against the whole image, on sizes that the tile does not divide."""

import errno
import shutil
import tracemalloc
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest
import tifffile
from image_files import focus_pair, write_geotiff
from numpy.testing import assert_allclose, assert_array_equal

import pixmeld
from pixmeld import io
from pixmeld.core import cache
from pixmeld.methods.base import Capabilities
from pixmeld.methods.published.average import Average
from pixmeld.methods.registry import parse_method
from pixmeld.parallel import tile_grid
from pixmeld.parallel.tiles import fuse_tiles
from pixmeld.pipeline import memory
from pixmeld.pipeline.prepare import prepare


def tiled(inputs, output, method="laplacian-pyramid:levels=2", tile=64, **options):
    method = parse_method(method)
    stack = prepare(inputs, method, data_range=options.pop("data_range", None))
    done = fuse_tiles(stack, output, method, tile=tile, **options)
    return io.read(output), done


@pytest.fixture
def nothing_fits(monkeypatch):
    monkeypatch.setattr(cache, "MEMORY_BYTES", 0)


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(
    "method",
    [
        "average",
        "laplacian-pyramid",
        "laplacian-pyramid:levels=3,rule=energy,window=7,consistency=majority,lowpass=sml",
        "contrast-pyramid:levels=3",
        "ratio-pyramid:levels=3",
        "dwt:levels=3",
        "dtcwt:levels=3",
        "variational",
        "focus",
        "multimodal",
    ],
)
def test_tiled_equals_untiled(tmp_path, method, channels):
    shape = (131, 1203) if channels == 1 else (1103, 150)
    sources = focus_pair(shape, channels)
    image, done = tiled(sources, tmp_path / "out.tif", method, tile=128)
    assert 2 * done[0].tiling().margin < max(shape)
    assert np.abs(image.astype(int) - pixmeld.fuse(sources, method)).max() <= 1


@pytest.mark.parametrize("method", ["curvelet", "contourlet", "contourlet:levels=2"])
def test_methods_of_endless_support_show_no_seam(tmp_path, method):
    sources = focus_pair((90, 900), dtype="f4")
    image, _ = tiled(sources, tmp_path / "out.tif", method, tile=256)
    error = (image - pixmeld.fuse(sources, method)) * 255
    assert error.std() < 0.5
    assert np.abs(error[:, 256::256] - error[:, 255::256]).mean() < 0.25


@pytest.mark.usefixtures("nothing_fits")
@pytest.mark.parametrize("tile", [1, 100, 5000])
def test_any_source_and_tile_size(tmp_path, tile):
    a, b = focus_pair((53, 1100), 3, "u2")
    tifffile.imwrite(tmp_path / "1.tif", a, compression="lzw")
    tifffile.imwrite(tmp_path / "2.tif", b[::-1], tile=(32, 48), bigtiff=True)
    io.write(tmp_path / "3.png", np.dstack([b, (a[..., 0] > 30000) * np.uint16(65535)]))
    whole = pixmeld.fuse(tmp_path, "laplacian-pyramid:levels=2")
    assert_array_equal(tiled(tmp_path, tmp_path / "out.tif", tile=tile)[0], whole)
    with tifffile.TiffFile(tmp_path / "out.tif") as tiff:
        assert tiff.is_bigtiff
        assert tiff.pages[0].is_tiled
        assert_array_equal(tiff.asarray(), whole)
    assert len(list(tmp_path.iterdir())) == 4


def test_other_formats_and_the_source_map(tmp_path):
    sources = focus_pair((100, 150))
    whole = pixmeld.explain(sources, "laplacian-pyramid:levels=2")
    image, _ = tiled(sources, tmp_path / "out.png", source_map=(tmp_path / "map.tif", np.copy))
    assert_array_equal(image, whole.image)
    assert_array_equal(io.read(tmp_path / "map.tif"), whole.source_map)


def test_range_is_that_of_the_whole_image(tmp_path):
    ramp = np.linspace(-500, 3000, 200, dtype=np.float32)
    sources = [image * 100 + ramp for image in focus_pair((70, 200), dtype="f4")]
    method = "contrast-pyramid:levels=2"
    image, _ = tiled(sources, tmp_path / "out.tif", method)
    assert image == pytest.approx(pixmeld.fuse(sources, method), abs=1e-2)


@pytest.mark.usefixtures("nothing_fits")
@pytest.mark.parametrize(
    ("dtype", "mark"), [("u2", 0), ("i2", -9999), ("f4", -3.4e38), ("f4", np.nan)]
)
def test_geotiff_keeps_place_bands_and_no_data(tmp_path, dtype, mark):
    a, b = focus_pair((90, 140), 4, dtype)
    a[:30], b[:, :50] = mark, mark
    paths = [write_geotiff(tmp_path / f"{i}.tif", x, no_data=mark) for i, x in enumerate((a, b))]
    image, _ = tiled(paths, tmp_path / "tiled.tif")
    items = io.open_sources(paths)
    whole = io.mark_no_data(pixmeld.fuse(items, "laplacian-pyramid:levels=2"), items)
    io.write(tmp_path / "whole.tif", whole, like=items)
    assert_allclose(image, whole, rtol=0, atol=1e-6)
    expected = np.zeros((90, 140), bool)
    expected[:30, :50] = True
    for name in ("tiled.tif", "whole.tif"):
        with tifffile.TiffFile(tmp_path / name) as tiff:
            assert tiff.geotiff_metadata == tifffile.TiffFile(paths[0]).geotiff_metadata
            assert_array_equal(float(tiff.pages[0].tags[42113].value), mark)
            assert tiff.pages[0].extrasamples == (0, 0, 0)
        assert_array_equal(io.open_image(tmp_path / name).load().coverage == 0, expected)
    assert image[:30, 50:] == pytest.approx(b[:30, 50:], rel=1e-4, abs=1e-4)


def test_data_is_never_taken_for_no_data(tmp_path):
    images = np.uint8([[[9, 7]], [[11, 7]]])
    paths = [write_geotiff(tmp_path / f"{i}.tif", x, no_data=10) for i, x in enumerate(images)]
    assert tiled(paths, tmp_path / "out.tif", "average")[0].tolist() == [[9, 7]]


@pytest.mark.usefixtures("nothing_fits")
def test_memory_does_not_follow_the_size(tmp_path):
    peaks = []
    for height in (512, 512, 4096):
        paths = [tmp_path / "a.tif", tmp_path / "b.tif"]
        for path, image in zip(paths, focus_pair((height, 512), dtype="u2"), strict=True):
            tifffile.imwrite(path, image)
        items = io.open_sources(paths)
        tracemalloc.start()
        fuse_tiles(prepare(items), tmp_path / "out.tif", parse_method("dwt:levels=2"), tile=128)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + image.nbytes / 3


def test_tiles_are_chosen_for_what_does_not_fit(monkeypatch):
    def chosen(side, tile=None):
        image = np.broadcast_to(np.uint16(0), (side, side))
        return tile_grid.choose_tile(io.open_sources([image, image]), tile)

    monkeypatch.setattr(memory, "usable_memory", lambda: 1e12)
    assert [chosen(9000), chosen(20000), chosen(20000, 0), chosen(9, 64)] == [None, 2048, None, 64]
    monkeypatch.setattr(memory, "usable_memory", lambda: 2e9)
    assert [chosen(4000), chosen(9000)] == [None, 2048]


def test_what_cannot_be_tiled_says_so(tmp_path, monkeypatch):
    @dataclass(frozen=True)
    class Global(Average):
        name: ClassVar[str] = "global"

        capabilities = Capabilities()

    with pytest.raises(pixmeld.PixmeldError, match="global cannot work in tiles"):
        tiled(focus_pair((40, 40)), tmp_path / "out.tif", Global())
    monkeypatch.setattr("pixmeld.parallel.tiles.usable_memory", lambda: 1e4)
    with pytest.raises(pixmeld.PixmeldError, match="fewer levels"):
        tiled(focus_pair((40, 40)), tmp_path / "out.tif")
    monkeypatch.setenv("PIXMELD_MAX_PIXELS", "1000")
    with pytest.raises(pixmeld.PixmeldError, match="only a TIFF"):
        tiled(focus_pair((40, 40)), tmp_path / "out.png")
    assert not list(tmp_path.iterdir())


def test_a_corrupt_tile_leaves_no_output(tmp_path, nothing_fits):
    for index, image in enumerate(focus_pair((128, 512))):
        tifffile.imwrite(tmp_path / f"{index}.tif", image, tile=(64, 64), compression="zlib")
    data = (tmp_path / "1.tif").read_bytes()
    (tmp_path / "1.tif").write_bytes(data[:-200] + bytes(200))
    with pytest.raises(pixmeld.PixmeldError, match=r"1\.tif is damaged"):
        tiled(tmp_path, tmp_path / "out.tif")
    assert len(list(tmp_path.iterdir())) == 2


def test_running_out_of_room_midway_harms_nothing(tmp_path):
    resource = pytest.importorskip("resource")
    output, limits = tmp_path / "out.tif", resource.getrlimit(resource.RLIMIT_FSIZE)
    output.write_text("old")
    resource.setrlimit(resource.RLIMIT_FSIZE, (20000, limits[1]))
    try:
        with pytest.raises(pixmeld.PixmeldError, match=r"cannot write .*out\.tif") as caught:
            tiled(focus_pair((300, 300)), output)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.__cause__.errno == errno.EFBIG
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_full_disk_is_found_before_the_work(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    with pytest.raises(pixmeld.PixmeldError, match="the disk is full"):
        tiled(focus_pair((99, 99), dtype="u2"), tmp_path / "out.tif")
    assert not list(tmp_path.iterdir())
