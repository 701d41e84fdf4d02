"""Previews of JPEGs by scaled decoding, against block means of the full picture."""

import warnings
from contextlib import suppress

import numpy as np
import pytest
from image_files import camera_exif, smooth
from PIL import Image

from pixmeld import io
from pixmeld.core.errors import PixmeldError, PixmeldWarning


@pytest.fixture
def path(tmp_path, capfd):
    yield tmp_path / "a.jpg"
    assert capfd.readouterr().err == ""


def save(path, shape=(64, 96), mode="RGB", **options):
    Image.fromarray(smooth(shape, 3)).convert(mode).save(path, quality=95, **options)
    return path.read_bytes()


def assert_block_means(source, factor):
    reduced, full = source.load_reduced(factor).pixels, source.load().pixels
    height, width = (side // factor for side in source.header.shape)
    blocks = full[: height * factor, : width * factor].reshape(height, factor, width, factor, -1)
    assert reduced.shape == (height, width, full.shape[2])
    assert reduced.flags.c_contiguous
    assert np.abs(reduced - blocks.mean((1, 3))).mean() < 1


@pytest.mark.parametrize("factor", [2, 4, 8, 16, 32])
@pytest.mark.parametrize("mode", ["RGB", "L"])
@pytest.mark.parametrize("progressive", [False, True])
def test_means_of_whole_blocks(path, factor, mode, progressive):
    save(path, (77, 111), mode, progressive=progressive, subsampling=0, restart_marker_blocks=5)
    assert_block_means(io.open_image(path), factor)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_upright_or_none(path, orientation):
    save(path, exif=camera_exif(orientation), subsampling=0)
    assert_block_means(io.open_image(path), 4)
    save(path, (66, 96), exif=camera_exif(orientation), subsampling=0)
    if orientation in (3, 4, 6, 7):
        assert io.open_image(path).load_reduced(4) is None
    else:
        assert_block_means(io.open_image(path), 4)


def test_none_for_cmyk_and_for_what_libjpeg_would_remark_on(path):
    data = save(path)
    for odd in (
        save(path, mode="CMYK"),
        data[:-2] + bytes(100) + b"\xff\xd9",
        data.replace(b"JFIF\0\1", b"JFIF\0\3"),
        data.replace(b"\xff\xdb", b"junk\xff\xdb", 1),
    ):
        path.write_bytes(odd)
        assert io.open_image(path).load_reduced(2) is None


def test_damage_is_reported_once(path):
    data = save(path)
    path.write_bytes(data[:-200])
    with pytest.raises(PixmeldError, match=r"a\.jpg is truncated"):
        io.open_image(path).load_reduced(2)
    path.write_bytes(data[:-2] + b"\1\2\xff\xd9")
    source = io.open_image(path)
    with pytest.warns(PixmeldWarning, match="stray bytes") as caught:
        source.load_reduced(2), source.load()
    assert len(caught) == 1


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_blocks": 2}])
def test_corrupted_files_print_nothing(path, rng, options):
    data, decoded = save(path, (24, 32), **options), 0
    for _ in range(600):
        changed = bytearray(data)
        changed[rng.integers(len(data))] = rng.choice([0, 1, 2, 17, 255, rng.integers(256)])
        path.write_bytes(changed)
        with warnings.catch_warnings(action="ignore"), suppress(PixmeldError):
            decoded += io.open_image(path).load_reduced(2) is not None
    assert decoded > 50
