"""Every format and variant, against Pillow, OpenCV and tifffile as independent codecs."""

import pickle
import struct
import zlib
from concurrent.futures import ThreadPoolExecutor

import cv2
import imagecodecs
import numpy as np
import pytest
import tifffile
from image_files import noise, png_file, smooth
from numpy.testing import assert_array_equal
from PIL import Image

from pixmeld import io
from pixmeld.core.errors import PixmeldError


def by_opencv(path):
    pixels = cv2.imread(str(path), cv2.IMREAD_UNCHANGED)
    return pixels if pixels.ndim == 2 else pixels[..., [2, 1, 0, 3][: pixels.shape[2]]]


NEW_CODECS = pytest.mark.skipif(
    not hasattr(imagecodecs, "ccittfax4_decode"), reason="needs a newer imagecodecs"
)
LOSSLESS = [
    *[(".png", t, c) for t in ("u1", "u2") for c in (1, 2, 3, 4)],
    *[(".tif", t, c) for t in ("u1", "u2", "i2", "i4", "f2", "f4", "f8") for c in (1, 2, 3, 4, 7)],
    *[(".pnm", t, c) for t in ("u1", "u2") for c in (1, 3)],
    *[(".bmp", "u1", c) for c in (1, 3, 4)],
    *[(".webp", "u1", c) for c in (3, 4)],
]


@pytest.mark.parametrize(("suffix", "dtype", "channels"), LOSSLESS)
def test_lossless_round_trip(tmp_path, suffix, dtype, channels):
    path = tmp_path / f"Überblick 图 1{suffix.upper()}"
    for image in (noise((1, 1), channels, dtype), noise((37, 53), channels, dtype)):
        for pixels in (image, np.broadcast_to(image[:1, :1], image.shape), image[::-1, ::-1]):
            io.write(path, pixels)
            back = io.read(path)
            assert back.dtype == pixels.dtype
            assert back.flags.writeable
            assert_array_equal(back, pixels)
            if suffix == ".tif":
                assert_array_equal(tifffile.imread(path), pixels)
            if channels in (1, 3) and dtype in ("u1", "u2", "f4"):
                assert_array_equal(by_opencv(path), pixels)
            elif channels < 5 and dtype == "u1":
                assert_array_equal(np.asarray(Image.open(path)), pixels)


@pytest.mark.parametrize(
    ("format_", "mode", "options"),
    [
        *[("PNG", mode, {}) for mode in ("1", "L", "LA", "P", "RGB", "RGBA")],
        ("PNG", "P", {"transparency": 3, "bits": 4}),
        ("PNG", "L", {"transparency": 128}),
        *[("BMP", mode, {}) for mode in ("1", "L", "P", "RGB")],
        *[("PPM", mode, {}) for mode in ("1", "L", "RGB")],
        *[("TIFF", mode, {}) for mode in ("1", "L", "LA", "P", "RGBA", "CMYK", "YCbCr")],
        ("TIFF", "1", {"compression": "group4"}),
        ("TIFF", "RGB", {"compression": "tiff_lzw"}),
        ("TIFF", "RGB", {"compression": "packbits"}),
        ("TIFF", "RGB", {"compression": "jpeg"}),
        ("TIFF", "YCbCr", {"compression": "jpeg"}),
        *[("JPEG", m, {"progressive": p}) for m in ("L", "RGB", "CMYK") for p in (False, True)],
        ("JPEG", "RGB", {"subsampling": 1, "restart_marker_blocks": 2, "progressive": True}),
        ("JPEG", "RGB", {"restart_marker_rows": 1, "optimize": True, "quality": 100}),
        ("JPEG", "RGB", {"keep_rgb": True}),
        ("WEBP", "RGB", {}),
        ("WEBP", "RGBA", {}),
    ],
)
def test_reads_what_pillow_writes(tmp_path, capfd, format_, mode, options):
    path = tmp_path / "wrongly named.gif"
    picture = Image.fromarray(smooth((45, 67), 4))
    picture = picture.convert("RGB").quantize(16) if mode == "P" else picture.convert(mode)
    picture.save(path, format_, **options)
    plain = "L" if mode in ("1", "L", "LA") else "RGB"
    has_alpha = mode.endswith("A") or "transparency" in options
    expected = picture if (mode, options) == ("YCbCr", {}) else Image.open(path)
    expected = np.asarray(expected.convert(plain + "A" * has_alpha)).astype(int)
    found = io.read(path)
    assert found.dtype == np.uint8
    assert found.shape == expected.shape
    assert np.abs(found - expected).max() <= (mode in ("CMYK", "YCbCr"))
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("shape", [(1, 1), (3, 2), (19, 21)])
@pytest.mark.parametrize("bits", [1, 2, 4, 8, 16])
def test_interlaced_png(tmp_path, shape, bits):
    values = noise(shape, 1, "u2") >> (16 - bits)
    path = tmp_path / "a.png"
    path.write_bytes(png_file(values, bits))
    assert_array_equal(io.read(path), by_opencv(path))
    assert_array_equal(io.read(path), values * (255 // (2**bits - 1)) if bits < 8 else values)


def test_a_jump_in_a_run_length_bitmap_goes_right_and_then_up(tmp_path):
    greys = b"".join(bytes([level, level, level, 0]) for level in (0, 100, 200))
    # One pixel, a jump of two columns and one row, two more pixels, and the end.
    body = bytes([1, 1, 0, 2, 2, 1, 2, 2, 0, 1])
    start = 54 + len(greys)
    head = struct.pack("<2sI4xI", b"BM", start + len(body), start)
    head += struct.pack("<IiiHHII8xI4x", 40, 5, 3, 1, 8, 1, len(body), 3)
    (tmp_path / "a.bmp").write_bytes(head + greys + body)
    assert io.read(tmp_path / "a.bmp").tolist() == [[0] * 5, [0, 0, 0, 200, 200], [100, 0, 0, 0, 0]]


def test_pnm_as_text_and_with_other_maxima(tmp_path):
    cases = {
        b"P1\n# note\n3 1\n01 0": [[255, 0, 255]],
        b"P2 2 1 15 0 # note\n 15\n": [[0, 255]],
        b"P3\n1 1\n1023\n1 2 1023\n": [[[1, 2, 1023]]],
        b"P5 2 1 4095\n\x0f\xff\x00\x0a": [[4095, 10]],
        b"P5 2 1 255\n\n ": [[10, 32]],
    }
    for data, expected in cases.items():
        (tmp_path / "a").write_bytes(data)
        assert io.read(tmp_path / "a").tolist() == expected


@pytest.mark.parametrize(
    ("bits", "coding", "extra", "body"),
    [
        (8, 1, None, bytes([2, 1, 0, 3, 2, 3, 4, 0, 0, 0, 5, 7, 0, 1])),
        (4, 2, None, bytes([5, 0x12, 0, 0, 0, 4, 0x34, 0x56, 1, 0x70, 0, 1])),
        (16, 3, struct.pack("<3I", 0xF800, 0x7E0, 0x1F), bytes(range(7, 247, 10))),
        (32, 0, b"", bytes(range(40))),
    ],
)
def test_rare_bitmaps(tmp_path, bits, coding, extra, body):
    extra = noise((16, 4), 1, "u1").tobytes() if extra is None else extra
    start = 54 + len(extra)
    head = struct.pack("<2sI4xI", b"BM", start + len(body), start)
    head += struct.pack("<IiiHHII8xI4x", 40, 5, 2, 1, bits, coding, len(body), 16 * (bits < 16))
    (tmp_path / "a.bmp").write_bytes(head + extra + body)
    expected = np.asarray(Image.open(tmp_path / "a.bmp").convert("RGB")).astype(int)
    assert np.abs(io.read(tmp_path / "a.bmp") - expected).max() <= (bits == 16)


@pytest.mark.parametrize("orientation", [1, 3, 6, 7])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"byteorder": ">", "rowsperstrip": 7},
        {"planarconfig": "separate", "rowsperstrip": 16},
        {"planarconfig": "separate", "tile": (16, 32), "compression": "zlib", "predictor": True},
        {"tile": (32, 16), "bigtiff": True},
        {"compression": "lzw", "rowsperstrip": 5, "byteorder": ">", "predictor": True},
    ],
)
def test_any_window_of_any_tiff(tmp_path, options, orientation):
    image, path = noise((50, 1500), 3, "u2"), tmp_path / "a.tif"
    stored = np.moveaxis(image, 2, 0) if "planarconfig" in options else image
    tags = [(274, "H", 1, orientation)]
    tifffile.imwrite(path, stored, photometric="rgb", extratags=tags, **options)
    upright = {1: image, 3: np.rot90(image, 2), 6: np.rot90(image, -1)}
    image = upright.get(orientation, np.rot90(image, -1)[::-1])
    source = io.open_image(path)
    assert_array_equal(source.load().pixels, image)
    source = pickle.loads(pickle.dumps(source))
    height, width = image.shape[:2]
    windows = [np.s_[3:4, 5:6], np.s_[15:height, 17:49], np.s_[0:33, 1:width]]
    with ThreadPoolExecutor(3) as pool:
        for window, raster in zip(windows, pool.map(source.load_window, windows), strict=True):
            assert_array_equal(raster.pixels, image[window])


@NEW_CODECS
def test_twelve_bits_keep_their_values(tmp_path):
    image = noise((20, 30), 1, "u2") >> 4
    tifffile.imwrite(tmp_path / "packed.tif", image, bitspersample=12)
    assert_array_equal(io.read(tmp_path / "packed.tif"), image)
    for name in ("a.png", "a.tif", "a.pgm"):
        io.write(tmp_path / name, image, like=tmp_path / "packed.tif")
        assert_array_equal(io.read(tmp_path / name), image)
    (tmp_path / "a.jpg").write_bytes(imagecodecs.jpeg8_encode(image, 100, bitspersample=12))
    assert np.abs(io.read(tmp_path / "a.jpg").astype(int) - image).max() < 4


def test_tiff_photometrics_and_extra_samples(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, np.uint16([[0, 1000]]), photometric="miniswhite")
    assert io.read(path).tolist() == [[65535, 64535]]
    tifffile.imwrite(path, np.uint8([[[10, 20, 51, 51]]]), photometric="rgb", extrasamples=[1])
    assert io.read(path).tolist() == [[[50, 100, 255, 51]]]
    tifffile.imwrite(path, noise((4, 5), 4, "u1"), photometric="rgb", extrasamples=[0])
    assert io.open_image(path).header.channels == 4
    io.write(tmp_path / "b.tif", io.read(path), like=path)
    assert not io.open_image(tmp_path / "b.tif").header.has_alpha


def test_pages_are_sources_but_previews_are_not(tmp_path):
    pages, path = [noise((9, 8), 3, "u2", seed) for seed in range(3)], tmp_path / "a.tif"
    io.write(path, pages)
    assert_array_equal([page.asarray() for page in tifffile.TiffFile(path).pages], pages)
    with tifffile.TiffWriter(path) as tiff:
        for page in pages:
            tiff.write(page)
            tiff.write(page[::2, ::2], subfiletype=1)
    sources = io.open_sources(path)
    assert sources[1].name == f"{path} page 2"
    assert_array_equal([source.load().pixels for source in sources], pages)
    assert_array_equal(io.read(path, page=2), pages[2])
    with pytest.raises(PixmeldError, match="has 3 pages"):
        io.read(path)


@pytest.mark.parametrize(
    ("flavour", "axes"), [("imagej", "ZCYX"), ("ome", "ZCYX"), ("ome", "CZYX")]
)
def test_channels_of_a_microscope_stack_are_bands(tmp_path, flavour, axes):
    stack = noise((5 * 2 * 6, 7), 1, "u2").reshape(5, 2, 6, 7)
    tifffile.imwrite(tmp_path / "a.tif", stack, metadata={"axes": axes}, **{flavour: True})
    found = [source.load().pixels for source in io.open_sources(tmp_path / "a.tif")]
    assert_array_equal(found, np.moveaxis(stack, axes.index("C"), 3))


def test_imagej_stack_with_one_directory(tmp_path):
    stack = noise((30, 7), 1, "u2").reshape(5, 6, 7)
    tifffile.imwrite(
        tmp_path / "a.tif", stack, imagej=True, truncate=True, metadata={"axes": "ZYX"}
    )
    assert_array_equal([s.load().as_array() for s in io.open_sources(tmp_path / "a.tif")], stack)
    (tmp_path / "a.tif").write_bytes((tmp_path / "a.tif").read_bytes()[:-100])
    with pytest.raises(PixmeldError, match="truncated"):
        io.open_sources(tmp_path / "a.tif")


def test_jpeg_quality(tmp_path):
    image, errors = smooth((64, 80), 3), []
    for quality in (30, None, 100):
        io.write(tmp_path / "a.jpg", image, quality=quality)
        errors.append(np.abs(by_opencv(tmp_path / "a.jpg").astype(int) - image).mean())
    assert errors[2] < errors[1] < 2.5 < errors[0]


def test_png_in_many_chunks_with_trailing_data(tmp_path):
    image, path = noise((200, 300), 3, "u1"), tmp_path / "a.png"
    cv2.imwrite(str(path), image[..., ::-1], [cv2.IMWRITE_PNG_COMPRESSION, zlib.Z_BEST_SPEED])
    path.write_bytes(path.read_bytes() + b"trailer")
    assert_array_equal(io.read(path), image)
