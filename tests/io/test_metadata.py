"""Metadata across formats, read back by Pillow, tifffile and, where it is installed, ExifTool."""

import io as memory
import json
import shutil
import struct
import subprocess

import imagecodecs
import numpy as np
import pytest
import tifffile
from image_files import camera_exif, noise, smooth, write_dng, write_geotiff
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps

from pixmeld import io
from pixmeld.core.errors import PixmeldError, PixmeldWarning

RGB_PROFILE = bytes(imagecodecs.cms_profile("adobergb"))
GREY_PROFILE = bytes(imagecodecs.cms_profile("gray", gamma=2.2))
CARRIERS = [".jpg", ".png", ".tif", ".webp"]


def photograph(path, orientation=1, icc=RGB_PROFILE, image=None):
    image = smooth((20, 30), 3) if image is None else image
    exif = camera_exif(orientation)
    exif.update({282: 300, 283: 150, 296: 2})
    Image.fromarray(image).save(path, exif=exif, icc_profile=icc, dpi=(300, 150))
    return path


@pytest.mark.parametrize("target", CARRIERS)
@pytest.mark.parametrize("origin", CARRIERS)
def test_metadata_crosses_formats_and_orientation_applies_once(tmp_path, origin, target):
    source, output = photograph(tmp_path / f"a{origin}", 6), tmp_path / f"b{target}"
    io.write(output, io.read(source), like=source)
    assert io.read(output).shape == (30, 20, 3)
    with Image.open(output) as picture:
        exif = picture.getexif()
        assert picture.info["icc_profile"] == RGB_PROFILE
        assert (exif[271], exif[274], exif[282], exif[283]) == ("Maker", 1, 150, 300)
        photo = exif.get_ifd(34665)
        assert (photo[33434], photo[40962], photo[40963]) == (0.004, 20, 30)
        assert exif.get_ifd(34853)[2] == (48, 8, 30.5)
        if target != ".webp":
            assert picture.info["dpi"] == pytest.approx((150, 300), abs=0.02)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_every_orientation(tmp_path, orientation):
    path = photograph(tmp_path / "a.png", orientation)
    assert_array_equal(io.read(path), ImageOps.exif_transpose(Image.open(path)))


@pytest.mark.skipif(not shutil.which("exiftool"), reason="ExifTool is not installed")
def test_exiftool_finds_the_outputs_sound(tmp_path):
    source = photograph(tmp_path / "a.jpg")
    outputs = [tmp_path / f"b{suffix}" for suffix in (*CARRIERS, ".bmp")]
    for output in outputs:
        io.write(output, smooth((20, 30), 3), like=source)
    command = ["exiftool", "-j", "-n", "-error", "-warning", "-GPSLatitude", "-ProfileCMMType"]
    reports = json.loads(subprocess.run([*command, *outputs], capture_output=True).stdout)
    assert [set(report) - {"SourceFile", "GPSLatitude"} for report in reports] == [
        {"ProfileCMMType"}
    ] * len(outputs)
    assert [r["GPSLatitude"] for r in reports[:4]] == pytest.approx([48.14181] * 4)


@pytest.mark.parametrize("suffix", CARRIERS)
def test_maker_note_stays_where_its_offsets_expect_it(tmp_path, suffix):
    exif, note = camera_exif(), b"offsets that count from the header"
    exif.get_ifd(34665)[37500] = note
    Image.new("RGB", (4, 4)).save(tmp_path / "a.jpeg", exif=exif)
    io.write(tmp_path / f"b{suffix}", smooth((4, 4), 3), like=tmp_path / "a.jpeg")
    data = (tmp_path / f"b{suffix}").read_bytes()
    header = 0 if suffix == ".tif" else data.index(b"MM\0*")
    assert data.index(note) - header == exif.tobytes().index(note) - len(b"Exif\0\0")
    assert Image.open(memory.BytesIO(data)).getexif().get_ifd(34665)[37500] == note


def test_oversized_metadata_in_a_jpeg(tmp_path):
    profile, source = RGB_PROFILE + bytes(range(256)) * 600, tmp_path / "a.tif"
    tags = [(271, "s", 0, "Maker")]
    image = smooth((4, 4), 3)
    tifffile.imwrite(
        source, image, description="x" * 70000, metadata=None, iccprofile=profile, extratags=tags
    )
    io.write(tmp_path / "b.jpg", image, like=source)
    with Image.open(tmp_path / "b.jpg") as picture:
        assert (picture.info["icc_profile"], picture.getexif()[271]) == (profile, "Maker")
    assert io.open_image(tmp_path / "b.jpg").metadata.icc == profile


def test_profile_suits_the_pixels_whatever_the_order(tmp_path):
    grey = photograph(tmp_path / "grey.png", icc=GREY_PROFILE, image=smooth((40, 60), 1))
    color = photograph(tmp_path / "color.png")
    inks = tmp_path / "inks.jpg"
    Image.new("CMYK", (4, 4)).save(inks, icc_profile=RGB_PROFILE.replace(b"RGB ", b"CMYK", 1))
    false_color = photograph(
        tmp_path / "x.png", icc=None, image=smooth((20, 30), 1)[..., None].repeat(3, 2)
    )
    for like, channels, expected in [
        ([grey, color], 3, RGB_PROFILE),
        ([color, grey], 1, GREY_PROFILE),
        ([false_color, color], 3, RGB_PROFILE),
        (grey, 3, None),
        (color, 1, None),
        (inks, 3, None),
    ]:
        io.write(tmp_path / "out.png", smooth((40, 60), channels), like=like)
        assert Image.open(tmp_path / "out.png").info.get("icc_profile") == expected
    assert io.read(inks).tolist() == [[[255] * 3] * 4] * 4


def test_bitmap_keeps_profile_and_resolution(tmp_path):
    io.write(tmp_path / "b.bmp", smooth((5, 5), 3), like=photograph(tmp_path / "a.jpg"))
    io.write(tmp_path / "c.png", smooth((5, 5), 3), like=tmp_path / "b.bmp")
    assert Image.open(tmp_path / "b.bmp").info["dpi"] == pytest.approx((300, 150), abs=0.02)
    assert Image.open(tmp_path / "c.png").info["icc_profile"] == RGB_PROFILE


def test_microscope_scale_survives_without_the_stack_description(tmp_path):
    stack, notes = np.zeros((3, 6, 7), "u2"), {"axes": "ZYX", "unit": "um"}
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, resolution=(4, 4), metadata=notes)
    io.write(tmp_path / "b.tif", stack[0], like=tmp_path / "a.tif")
    page = tifffile.TiffFile(tmp_path / "b.tif").pages[0]
    assert (page.resolution, page.resolutionunit, page.description) == ((4e4, 4e4), 3, "")


def test_damaged_exif_leaves_the_picture_readable(tmp_path):
    loop = b"Exif\0\0II*\0\x08\0\0\0\1\0" + struct.pack("<HHII", 34665, 4, 1, 8)
    Image.new("L", (3, 2), 9).save(tmp_path / "a.webp", exif=loop, lossless=True)
    io.write(tmp_path / "b.tif", io.read(tmp_path / "a.webp"), like=tmp_path / "a.webp")
    assert (io.read(tmp_path / "b.tif") == 9).all()


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        ({"origin": (500010, 4e6)}, "origins differ"),
        ({"size": 20}, "pixel sizes differ"),
        ({"epsg": 32634}, "EPSG:32634 and EPSG:32633"),
        ({"raster": 2}, "origins differ"),
        ({"raster": 2, "origin": (500005, 3999995)}, None),
        ({"origin": (500000.001, 4e6)}, None),
    ],
)
def test_map_grids(tmp_path, other, reason):
    image = noise((8, 9), 1, "u2")
    paths = [
        write_geotiff(tmp_path / "a.tif", image),
        write_geotiff(tmp_path / "b.tif", image, **other),
    ]
    sources = io.open_sources([image, *paths])
    assert io.is_georeferenced(sources)
    assert not io.is_georeferenced(sources[:1])
    if reason:
        with pytest.raises(PixmeldError, match=rf"b\.tif and .*a\.tif .*{reason}"):
            io.require_same_grid(sources)
    else:
        io.require_same_grid(sources)


def test_lost_georeference_is_reported(tmp_path):
    image = noise((8, 9), 1, "u2")
    source = write_geotiff(tmp_path / "a.tif", image)
    for name, pixels in (("b.png", image), ("b.tif", image[1:])):
        with pytest.warns(PixmeldWarning, match="place on the map"):
            io.write(tmp_path / name, pixels, like=source)
    assert not tifffile.TiffFile(tmp_path / "b.tif").is_geotiff


def test_raw_frames_are_developed_alike(tmp_path, capfd):
    pytest.importorskip("rawpy")
    scene = np.full((64, 96, 3), (0.1, 0.2, 0.05))
    glint = scene.copy()
    glint[:20, :20] = 0.85
    write_dng(tmp_path / "1.dng", scene)
    write_dng(tmp_path / "2.tif", glint, neutral=(0.9, 1, 0.4))
    Image.new("RGB", (9, 9)).save(tmp_path / "1.JPG")
    first, second = (source.load().pixels for source in io.open_sources(tmp_path))
    assert (first.shape, first.dtype) == ((64, 96, 3), np.uint16)
    assert_array_equal(first[32:], second[32:])
    assert first[40, 40] / 65535 == pytest.approx(
        1.055 * scene[0, 0] ** (1 / 2.4) - 0.055, abs=0.01
    )

    turned = write_dng(tmp_path / "3.dng", glint, orientation=6)
    image = io.read(turned)
    assert_array_equal(image, np.rot90(second, -1))
    io.write(tmp_path / "out.jpg", image, like=turned)
    assert Image.open(tmp_path / "out.jpg").getexif()[272] == "Model 1"
    assert io.read(tmp_path / "out.jpg").shape == image.shape

    turned.write_bytes(turned.read_bytes()[:-500])
    with pytest.raises(PixmeldError, match=r"3\.dng is truncated"):
        io.read(turned)
    assert capfd.readouterr().err == ""
