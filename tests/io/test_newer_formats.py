"""AVIF, JPEG XL, JPEG 2000, GIF, HEIC and odd TIFFs, against other programs' files and readers."""

import pickle
import shutil
import struct
import subprocess
import sys

import imagecodecs
import numpy as np
import pytest
import tifffile
from image_files import camera_exif, noise, smooth
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageCms, ImageOps

from pixmeld import io
from pixmeld.core.errors import PixmeldError, PixmeldWarning
from pixmeld.io import profiles

IMAGE = smooth((40, 56), 3)
ADOBE = bytes(imagecodecs.cms_profile("adobergb"))


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    yield
    assert capfd.readouterr().err == ""


def tool(line):
    if not shutil.which(line.split()[0]):
        pytest.skip(f"needs {line.split()[0]}")
    return subprocess.run(line.split(), capture_output=True, check=True, text=True).stdout


def error(a, b):
    assert np.shape(a) == np.shape(b)
    return np.abs(np.asarray(a, float) - b).mean()


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_lossless_round_trips(channels, dtype):
    image = noise((21, 33), channels, dtype)
    io.write("a.jxl", image)
    assert_array_equal(io.read("a.jxl"), image, strict=True)
    assert_array_equal(imagecodecs.imread("a.jxl"), image, strict=True)
    io.write("a.avif", image, quality=100)
    assert io.read("a.avif").dtype == dtype
    assert_allclose(io.read("a.avif"), image, atol=8 * (dtype == "u2"))
    if channels != 2:
        imagecodecs.imwrite("a.jp2", image)
        assert_array_equal(io.read("a.jp2"), image, strict=True)


@pytest.mark.parametrize("suffix", ["avif", "jxl"])
@pytest.mark.parametrize("scale", [np.uint8(1), np.uint16(257)])
def test_lossy_files_keep_their_profile_and_their_values(suffix, scale):
    Image.fromarray(IMAGE).save("like.jpg", icc_profile=ADOBE, exif=camera_exif(6), dpi=(300, 300))
    io.write(f"a.{suffix}", IMAGE * scale, like="like.jpg", quality=95)
    source = io.open_image(f"a.{suffix}")
    assert error(source.load().pixels / scale, IMAGE) < 2.5
    found, expected = (
        imagecodecs.cms_transform(IMAGE, icc, profiles.rgb_profile(), colorspace="rgb")
        for icc in (source.metadata.icc, ADOBE)
    )
    assert error(found, expected) < 0.2
    assert source.metadata.resolution.x == 300
    assert tool(f"exiftool -s3 -Model a.{suffix}") == "Model 1\n"


def test_pillow_reads_our_avif():
    Image.fromarray(IMAGE).save("like.jpg", icc_profile=ADOBE, exif=camera_exif())
    image = np.dstack([IMAGE, IMAGE[..., 0]])
    io.write("a.avif", image, like="like.jpg")
    found = Image.open("a.avif")
    assert (found.info["icc_profile"], found.getexif()[272]) == (ADOBE, "Model 1")
    assert error(found, image) < 2


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", ["avif", "heic", "jxl"])
def test_orientation_is_applied_once(suffix, orientation):
    Image.fromarray(IMAGE).save("a.jpg", exif=camera_exif(orientation), quality=100, subsampling=0)
    if suffix == "jxl":
        tool("cjxl a.jpg a.jxl")
    elif suffix == "heic":
        heif = pytest.importorskip("pillow_heif").from_bytes("RGB", (56, 40), IMAGE.tobytes())
        heif.save("a.heic", exif=camera_exif(orientation).tobytes(), quality=90, chroma=444)
    else:
        Image.fromarray(IMAGE).save("a.avif", exif=camera_exif(orientation), quality=90)
    assert error(io.read(f"a.{suffix}"), ImageOps.exif_transpose(Image.open("a.jpg"))) < 4
    io.write("b.jpg", IMAGE, like=f"a.{suffix}")
    assert [Image.open("b.jpg").getexif()[tag] for tag in (272, 274)] == ["Model 1", 1]


@pytest.mark.parametrize(
    "options",
    [
        "-d 10",
        "-d 12 -y 420",
        "-r limited",
        "-y 400",
        "-y 400 -r limited -d 10",
        "--grid 2x1",
        "-p",
    ],
)
def test_kinds_of_avif(options):
    image = np.dstack(
        [smooth((64, 128), 1)] * 3 + [np.full((64, 128), 200, "u1")] * ("-p" in options)
    )
    Image.fromarray(image).save("a.png")
    tool(f"avifenc -s 10 --min 0 --max 4 {options} a.png a.avif")
    found = io.read("a.avif")
    expected = image[..., 0] if "400" in options else image
    assert error(found / (257 if "-d" in options else 1), expected) < 1.5


def test_avif_cropped_and_in_a_named_space():
    Image.fromarray(IMAGE).save("a.png")
    tool("avifenc -s 10 --min 0 --max 0 --crop 4,2,40,30 --cicp 12/13/6 a.png a.avif")
    assert error(io.read("a.avif"), IMAGE[2:32, 4:44]) < 1
    io.write("b.png", IMAGE, like="a.avif")
    with open("p3.icc", "wb") as file:  # noqa: PTH123
        file.write(Image.open("b.png").info["icc_profile"])
    assert ImageCms.getProfileDescription("p3.icc").strip() == "Display P3"


def test_hdr_stays_hdr_or_the_user_is_told():
    Image.fromarray(IMAGE).save("a.png")
    tool("avifenc -s 10 -d 10 --cicp 9/16/9 a.png a.avif")
    for name in ("b.avif", "b.jxl", "b.png"):
        io.write(name, io.read("a.avif"), like="a.avif")
        assert io.open_image(name).metadata.hdr == (9, 16)
    with pytest.warns(PixmeldWarning, match="HDR"):
        io.write("b.jpg", IMAGE, like="a.avif")


@pytest.mark.parametrize("options", ["-d 0", "-d 0.3"])
def test_jpeg_xl_with_a_profile_of_its_own(options):
    odd = profiles.rgb_profile(profiles.ADOBE_RGB, profiles.Curve(2.0, 0.1, 0.1, 0.1))
    Image.fromarray(IMAGE).save("a.png", icc_profile=odd)
    tool(f"cjxl {options} a.png a.jxl")
    assert io.open_image("a.jxl").metadata.icc == odd
    assert error(io.read("a.jxl"), IMAGE) < 2


def test_depths_between_8_and_16():
    image = noise((20, 30), 3, "u2") >> 6
    imagecodecs.imwrite("a.jxl", image, bitspersample=10)
    imagecodecs.imwrite("a.avif", image, level=100, bitspersample=10)
    for name in ("a.jxl", "a.avif"):
        assert_allclose(io.read(name), image * (65535 / 1023), atol=1)
    # JPEG 2000 holds sensors' counts, as TIFF does.
    imagecodecs.imwrite("a.j2k", image, bitspersample=10, codecformat="j2k")
    assert_array_equal(io.read("a.j2k"), image)


def test_deep_heic_with_alpha_and_a_profile():
    image = smooth((64, 64), 4, "u2")
    heif = pytest.importorskip("pillow_heif").from_bytes("RGBA;16", (64, 64), image.tobytes())
    heif.save("a.heic", quality=-1, chroma=444, icc_profile=ADOBE)
    source = pickle.loads(pickle.dumps(io.open_image("a.heic")))
    assert (source.header.has_alpha, source.metadata.icc) == (True, ADOBE)
    assert error(source.load().as_array(), image) < 100


def test_heic_without_its_extra(monkeypatch):
    pytest.importorskip("pillow_heif").from_bytes("RGB", (56, 40), IMAGE.tobytes()).save("a.heic")
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    with pytest.raises(PixmeldError, match=r"a.heic needs the extra pixmeld\[heic\]"):
        io.read("a.heic")


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA"])
def test_jpeg_2000_by_pillow(mode):
    image = Image.fromarray(smooth((40, 56), 4)).convert(mode)
    image.save("a.jp2")
    assert io.open_image("a.jp2").header.has_alpha == mode.endswith("A")
    assert_array_equal(io.read("a.jp2"), image)


def test_jpeg_2000_keeps_its_values_and_its_profile(tmp_path):
    data = bytes(imagecodecs.jpeg2k_encode(IMAGE, codecformat="jp2"))
    head, at = data.index(b"jp2h") - 4, data.index(b"colr") - 4
    colors = struct.pack(">I4s3s", 11 + len(ADOBE), b"colr", b"\2") + ADOBE
    size = int.from_bytes(data[head : head + 4]) + len(colors) - 15
    parts = data[:head], size.to_bytes(4), data[head + 4 : at], colors, data[at + 15 :]
    (tmp_path / "a.jp2").write_bytes(b"".join(parts))
    assert io.open_image("a.jp2").metadata.icc == ADOBE
    assert_array_equal(io.read("a.jp2"), IMAGE)


@pytest.mark.parametrize(
    ("mode", "options"),
    [
        ("L", {}),
        ("RGB", {"interlace": False}),
        ("RGB", {}),
        ("RGBA", {"transparency": 3, "optimize": False}),
    ],
)
def test_gif(mode, options):
    Image.fromarray(IMAGE).convert("L" if mode == "L" else "P").save("a.gif", **options)
    assert_array_equal(io.read("a.gif"), Image.open("a.gif").convert(mode))


@pytest.mark.parametrize("suffix", ["gif", "avif"])
def test_first_frame_of_an_animation(suffix):
    first, second = Image.fromarray(IMAGE), Image.fromarray(~IMAGE)
    first.save(f"a.{suffix}", save_all=True, append_images=[second])
    assert error(io.read(f"a.{suffix}"), Image.open(f"a.{suffix}").convert("RGB")) < 1


@pytest.mark.parametrize("suffix", ["avif", "jxl", "jp2", "j2k", "gif", "heic", "tif"])
def test_the_pixel_limit_holds_on_opening(monkeypatch, suffix):
    name = f"a.{suffix}"
    if suffix == "heic":
        pytest.importorskip("pillow_heif").from_bytes("RGB", (56, 40), IMAGE.tobytes()).save(name)
    elif suffix == "tif":
        Image.fromarray(IMAGE).convert("1").save(name, compression="group4")
    elif suffix == "jxl":
        imagecodecs.imwrite(name, IMAGE)
    else:
        Image.fromarray(IMAGE).save(name)
    monkeypatch.setenv("PIXMELD_MAX_PIXELS", "2000")
    with pytest.raises(PixmeldError, match=f"{name} claims .* PIXMELD_MAX_PIXELS"):
        io.open_image(name)


@pytest.mark.parametrize(
    ("mode", "options"),
    [
        *[
            ("1", f"-c {c} {more}")
            for c in ("g3", "g3:2d", "g4")
            for more in ("", "-f lsb2msb -r 8")
        ],
        ("1", "-c g4 -t -w 16 -l 16"),
        ("RGB", "-c jpeg:r -p separate -r 16"),
        ("RGB", "-c lzw:2 -B -f lsb2msb -t"),
    ],
)
def test_tiffs_as_libtiff_reads_them(mode, options):
    pages = [Image.fromarray(image).convert(mode) for image in (IMAGE, ~IMAGE)]
    pages[0].save("plain.tif", save_all=True, append_images=pages[1:], tiffinfo={258: 1})
    tool(f"tiffcp {options} plain.tif a.tif")
    tool("tiff2rgba -c none a.tif rgba.tif")
    for page in (0, 1):
        expected = tifffile.imread("rgba.tif", key=page)[..., :3]
        assert_array_equal(
            io.read("a.tif", page=page), expected[..., 0] if mode == "1" else expected
        )


def test_subsampled_tiff_with_an_orientation():
    # A unit holds the luma of 2 × 2 pixels, then their chroma.
    luma = noise((6, 8), 1, "u1")
    units = luma.reshape(3, 2, 4, 2).swapaxes(1, 2).reshape(12, 4)
    stored = np.hstack([units, np.full((12, 2), 128, "u1")])
    padded = np.resize(stored, (6, 8, 3))
    tifffile.imwrite("a.tif", padded, photometric="ycbcr", extratags=[(274, "H", 1, 3)])
    with tifffile.TiffFile("a.tif", mode="r+") as tiff:
        tiff.pages[0].tags[530].overwrite((2, 2))
    assert_allclose(io.read("a.tif"), np.dstack([luma[::-1, ::-1]] * 3), atol=1)


def test_lab_tiff():
    spaces = [ImageCms.createProfile(name) for name in ("sRGB", "LAB")]
    transform = ImageCms.buildTransform(*spaces, "RGB", "LAB")
    ImageCms.applyTransform(Image.fromarray(IMAGE), transform).save("a.tif")
    assert error(io.read("a.tif"), IMAGE) < 1


@pytest.mark.parametrize("name", ["fax4.tif", "old-jpeg.tif"])
def test_tiffs_from_the_wild(external, name):
    path = external / "data/files" / name
    found = io.read(path)
    assert error(found, Image.open(path).convert("RGB" if found.ndim == 3 else "L")) < 1


@pytest.mark.parametrize(
    ("start", "name"),
    [
        (b"II*\0\xff\xff".ljust(128, b"\0") + b"DICM\2\0", "DICOM"),
        (b"#?RADIANCE\n", "Radiance HDR"),
        (b"ZISRAWFILE", "Zeiss CZI"),
        (b"II\xbc\1", "JPEG XR"),
        (b"PF\n3 2\n-1.0\n", "PFM"),
    ],
)
def test_other_formats_are_refused_by_name(tmp_path, start, name):
    (tmp_path / "a.tif").write_bytes(start + bytes(400))
    with pytest.raises(PixmeldError, match=f"a.tif is in the {name} format"):
        io.read("a.tif")


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_blocks": 2}])
def test_jpeg_without_its_end_marker(tmp_path, options):
    Image.fromarray(IMAGE).save("a.jpg", **options)
    data, whole = (tmp_path / "a.jpg").read_bytes(), io.read("a.jpg")
    for cut in (1, 2):
        (tmp_path / "b.jpg").write_bytes(data[:-cut])
        assert_array_equal(io.read("b.jpg"), whole)
    for cut in range(3, 60):
        for rest in (b"", bytes(cut + 8)):
            (tmp_path / "b.jpg").write_bytes(data[:-cut] + rest)
            with pytest.raises(PixmeldError, match="truncated"):
                io.read("b.jpg")
