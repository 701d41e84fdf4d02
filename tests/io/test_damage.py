"""Cut, corrupted and lying files: a clear error or the right picture, and never any chatter."""

import os
import struct
import tracemalloc
import warnings
import zlib

import numpy as np
import pytest
import tifffile
from image_files import camera_exif, noise, png_file, smooth, write_geotiff
from numpy.testing import assert_array_equal
from PIL import Image

from pixmeld import io
from pixmeld.core.errors import PixmeldError, PixmeldWarning, UsageError

ROUNDS = int(os.environ.get("PIXMELD_FUZZ_ROUNDS", "60"))
OUTPUTS = ("tif", "jpg", "png", "webp", "bmp", "avif", "jxl")
IMAGE = smooth((40, 56), 3)


def by_pillow(format_, mode="RGB", **options):
    def save(path):
        Image.fromarray(IMAGE).convert(mode).save(path, format_, **options)

    return save


def by_tifffile(image=IMAGE, **options):
    return lambda path: tifffile.imwrite(path, image, **options)


def by_pixmeld(suffix, **options):
    def save(path):
        like = path.with_name("like.jpg")
        by_pillow("JPEG", exif=camera_exif())(like)
        io.write(path.with_suffix(suffix), IMAGE, like=like, **options)
        path.with_suffix(suffix).rename(path)

    return save


def by_libheif(path):
    heif = pytest.importorskip("pillow_heif").from_bytes("RGB", (56, 40), IMAGE.tobytes())
    heif.save(path, exif=camera_exif().tobytes())


MAKERS = {
    "avif": by_pixmeld(".avif"),
    "jxl": by_pixmeld(".jxl", quality=80),
    "jp2": by_pillow("JPEG2000"),
    "gif": by_pillow("GIF", "P", transparency=2),
    "heic": by_libheif,
    "fax": by_pillow("TIFF", "1", compression="group4"),
    "jpeg": by_pillow("JPEG", exif=camera_exif(6), dpi=(72, 72), icc_profile=b"x" * 40),
    "progressive": by_pillow("JPEG", progressive=True),
    "restarts": by_pillow("JPEG", "CMYK", restart_marker_blocks=3),
    "png": by_pillow("PNG", exif=camera_exif(), dpi=(72, 72), icc_profile=b"x" * 40),
    "palette": by_pillow("PNG", "P", transparency=2),
    "webp": by_pillow("WEBP", "RGBA", exif=camera_exif()),
    "bmp": by_pillow("BMP", "P"),
    "pnm": by_pillow("PPM"),
    "tiff": by_pillow("TIFF", exif=camera_exif(8)),
    "indexed": by_pillow("TIFF", "P", compression="tiff_lzw"),
    "bilevel": by_pillow("TIFF", "1", compression="packbits"),
    "tiles": by_tifffile(tile=(16, 16), compression="zlib", bigtiff=True),
    "jpeg tiles": by_tifffile(tile=(32, 32), compression="jpeg"),
    "pages": by_tifffile(np.zeros((3, 2, 6, 7), "u2"), imagej=True),
    "ome": by_tifffile(np.zeros((2, 2, 2, 6, 7), "u2"), ome=True, metadata={"axes": "TZCYX"}),
    "geo": lambda path: write_geotiff(path, noise((9, 9), 2, "i2"), no_data=-9, rowsperstrip=2),
}


@pytest.fixture(autouse=True)
def no_chatter(capfd, caplog, monkeypatch):
    monkeypatch.setenv("PIXMELD_MAX_PIXELS", "1e6")
    yield
    assert (capfd.readouterr().err, caplog.get_records("call")) == ("", [])


def attempt(path, data):
    """The pixels, or `None` if the user is told of a fault."""
    path.write_bytes(data)
    with warnings.catch_warnings():
        warnings.simplefilter("error", PixmeldWarning)
        try:
            return [source.load().as_array() for source in io.open_sources(path)]
        except (PixmeldError, PixmeldWarning) as error:
            message = str(error)
    assert path.name in message
    assert "\n" not in message
    return None


@pytest.mark.parametrize("kind", MAKERS)
def test_cut_files_never_give_another_picture(tmp_path, kind):
    path = tmp_path / "file"
    MAKERS[kind](path)
    data = path.read_bytes()
    whole = attempt(path, data)
    assert whole
    for size in {*range(0, len(data), len(data) // ROUNDS + 1), *range(len(data) - 9, len(data))}:
        if found := attempt(path, data[:size]):
            assert_array_equal(found, whole)


@pytest.mark.parametrize("kind", MAKERS)
def test_corrupted_files_give_an_error_or_something_that_can_be_written(tmp_path, rng, kind):
    path = tmp_path / "file"
    MAKERS[kind](path)
    data = path.read_bytes()
    whole = attempt(path, data)
    for turn in range(ROUNDS):
        changed = bytearray(data)
        # Headers and metadata lie near either end.
        for at in rng.integers(-300, 500, rng.integers(1, 4)):
            changed[at % len(data)] = rng.choice([0, 1, 2, 5, 12, 16, 128, 255, rng.integers(256)])
        if not (found := attempt(path, changed)):
            continue
        if kind in ("png", "palette"):
            assert_array_equal(found, whole)
        output = tmp_path / f"out.{OUTPUTS[turn % len(OUTPUTS)]}"
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PixmeldWarning)
            io.write(output, IMAGE[:9, :9], like=path)
        assert io.read(output).shape == (9, 9, 3)


@pytest.mark.parametrize("kind", ["jpeg", "progressive", "restarts", "jpeg tiles"])
def test_jpeg_with_a_hole_or_a_mended_end(tmp_path, kind):
    path = tmp_path / "file"
    MAKERS[kind](path)
    data = path.read_bytes()
    for at in range(data.rindex(b"\xff\xda") + 16, len(data) - 30, 7):
        assert attempt(path, (data[:at] + b"\xff\xd9").ljust(len(data), b"\0")) is None
    at = data.rindex(b"\xff\xda") + 20
    assert attempt(path, data[:at] + data[at + 20 :]) is None


def test_jpeg_that_is_mostly_zeros_is_given_up_early(tmp_path):
    (tmp_path / "file").write_bytes(b"\xff\xd8\xff".ljust(1 << 20, b"\0"))
    with pytest.raises(PixmeldError, match="lost among other data"):
        io.read(tmp_path / "file")


def test_progressive_jpeg_without_its_last_scan(tmp_path):
    MAKERS["progressive"](tmp_path / "file")
    data = (tmp_path / "file").read_bytes()
    assert attempt(tmp_path / "file", data[: data.rindex(b"\xff\xda")] + b"\xff\xd9") is None


def test_jpeg_oddities_of_real_cameras(tmp_path):
    path = tmp_path / "file"
    by_pillow("JPEG")(path)
    data, whole = path.read_bytes(), io.read(path)
    without_tables = data[: data.index(b"\xff\xc4")] + data[data.index(b"\xff\xda") :]
    padded = data[:-2] + bytes(100) + b"\xff\xff\xd9"
    for odd in (data + data[:500], padded, without_tables):
        assert_array_equal(attempt(path, odd), [whole])
    path.write_bytes(data[:-2] + b"\x01\x02\xff\xd9")
    with pytest.warns(PixmeldWarning, match="stray bytes"):
        assert_array_equal(io.read(path), whole)


def test_huge_claims_are_refused_before_allocating(tmp_path, monkeypatch):
    monkeypatch.delenv("PIXMELD_MAX_PIXELS")
    path, side = tmp_path / "file", 60000
    files = [png_file(IMAGE[..., 0], 8, (side, side)), b"P5 60000 60000 255\n"]
    for make, find, offset, layout in [
        (by_pillow("JPEG"), b"\xff\xc0", 5, ">HH"),
        (by_pillow("BMP"), b"BM", 18, "<II"),
    ]:
        make(path)
        files.append(bytearray(path.read_bytes()))
        struct.pack_into(layout, files[-1], files[-1].index(find) + offset, side, side)
    for options in ({}, {"compression": "zlib"}, {"tile": (16, 16)}):
        tifffile.imwrite(path, IMAGE, **options)
        with tifffile.TiffFile(path, mode="r+") as tiff:
            for tag in {256, 257, 278} & set(tiff.pages[0].tags.keys()):
                tiff.pages[0].tags[tag].overwrite(side)
        files.append(path.read_bytes())
    tracemalloc.start()
    for data in files:
        path.write_bytes(data)
        with pytest.raises(PixmeldError, match=r"60000×60000 .* 500,000,000 .*PIXMELD_MAX_PIXELS"):
            io.open_image(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7


def test_limit_spares_windows(tmp_path, monkeypatch):
    tifffile.imwrite(tmp_path / "a.tif", IMAGE, tile=(16, 16), compression="zlib")
    monkeypatch.setenv("PIXMELD_MAX_PIXELS", "1000")
    source = io.open_image(tmp_path / "a.tif")
    assert_array_equal(np.concatenate([strip.pixels for strip in source.strips()]), IMAGE)
    with pytest.raises(PixmeldError, match="--tile"):
        source.load()
    monkeypatch.setenv("PIXMELD_MAX_PIXELS", "many")
    with pytest.raises(UsageError, match="PIXMELD_MAX_PIXELS"):
        source.load()


def grey_png(stream, color=0, width=4, extra=()):
    """Three rows with sound checksums, whatever `stream` holds."""
    header = struct.pack(">IIBBHB", width, 3, 8, color, 0, 0)
    chunks = [b"IHDR" + header, *extra, *[b"IDAT" + stream] * bool(stream), b"IEND"]
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks
    )


def test_png_with_sound_checksums_around_unsound_pixels(tmp_path):
    path, sound = tmp_path / "file", zlib.compress(b"\0\1\1\1\1" * 3)
    for stream in (sound, sound + b"\0\0"):
        assert_array_equal(attempt(path, grey_png(stream)), np.ones((1, 3, 4)))
    too_few, too_many, bad_filter = map(zlib.compress, (bytes(10), bytes(30), b"\7" * 15))
    for stream in (too_few, too_many, bad_filter, sound[:-1] + b"x", sound[:-4], b"junk", b""):
        assert attempt(path, grey_png(stream)) is None
    assert attempt(path, grey_png(sound, color=3, extra=[b"PLTE\1\2\3"])) is None


def test_png_sides_beyond_libpng_are_refused_both_ways(tmp_path, monkeypatch):
    monkeypatch.delenv("PIXMELD_MAX_PIXELS")
    path = tmp_path / "a.png"
    io.write(path, np.zeros((1, 1_000_000), np.uint8))
    assert io.read(path).shape == (1, 1_000_000)
    with pytest.raises(PixmeldError, match="write a TIFF"):
        io.write(path, np.zeros((1, 1_000_001), np.uint8))
    path.write_bytes(grey_png(b"", width=1_000_001))
    with pytest.raises(PixmeldError, match="over 1,000,000 pixels"):
        io.read(path)
