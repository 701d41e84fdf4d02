import os
import stat

import numpy as np
import pytest
from image_files import noise, smooth
from numpy.testing import assert_array_equal

from pixmeld import io
from pixmeld.core.errors import PixmeldError, PixmeldWarning, UsageError
from pixmeld.core.source import Header

IMAGE = noise((6, 7), 3, "u1")


def test_folders_and_patterns_skip_strays_and_sort_naturally(tmp_path):
    folder = tmp_path / "stack [1]"
    (folder / "sub.png").mkdir(parents=True)
    io.write(tmp_path / "a.jpg", IMAGE)
    frames = ["f1.JPG", "F2.jpg", "f2 b.jpg", "f10.jpg", "f11"]
    for name in [*frames, "._f1.JPG", "f1.THM", "f1.JPG_original", "f10.jpg.ovr"]:
        (folder / name).write_bytes((tmp_path / "a.jpg").read_bytes())
    for name in (".DS_Store", "Thumbs.db", "f1.xmp", "notes.txt"):
        (folder / name).write_text("BMW P1 notes")
    for given in (folder, str(tmp_path / "*" / "*")):
        assert [source.path.name for source in io.open_sources(given)] == frames
    assert [s.name for s in io.open_sources([IMAGE, folder / "f11", IMAGE])][::2] == [
        "source 1",
        "source 3",
    ]
    (folder / "f3.jpg").touch()
    with pytest.raises(PixmeldError, match=r"f3\.jpg is empty"):
        io.open_sources(folder)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("gone.png", r"gone\.png does not exist"),
        ("*.tif", "no image matches"),
        ("empty", "holds no images"),
        ("text.png", "not an image"),
        ("exr.png", "OpenEXR format"),
        ("pipe.png", "not a regular file"),
    ],
)
def test_what_is_no_image(tmp_path, name, message):
    (tmp_path / "empty").mkdir()
    (tmp_path / "text.png").write_text("hello")
    (tmp_path / "exr.png").write_text("v/1\x01")
    os.mkfifo(tmp_path / "pipe.png")
    with pytest.raises(PixmeldError, match=message):
        io.open_sources(tmp_path / name)


def test_file_changed_after_opening(tmp_path):
    for path in (tmp_path / "a.png", tmp_path / "a.tif"):
        io.write(path, IMAGE)
        source = io.open_image(path)
        io.write(path, noise((9, 9), 3, "u1"))
        with pytest.raises(PixmeldError, match="changed"):
            source.load()


def test_never_over_a_source(tmp_path):
    source = tmp_path / "a.png"
    io.write(source, IMAGE)
    (tmp_path / "soft.png").symlink_to(source)
    (tmp_path / "hard.png").hardlink_to(source)
    for name in ("a.png", "soft.png", "hard.png", f"../{tmp_path.name}/a.png"):
        with pytest.raises(PixmeldError, match="also a source"):
            io.check_output(tmp_path / name, io.open_sources(source))
        with pytest.raises(PixmeldError, match="also a source"):
            io.write(tmp_path / name, ~IMAGE, like=[source])
    assert_array_equal(io.read(source), IMAGE)


def test_unwritable_outputs_are_found_first(tmp_path):
    (tmp_path / "folder.png").mkdir()
    os.mkfifo(tmp_path / "pipe.png")
    cases = {"no/a.png": "no folder", "folder.png": "is a folder", "pipe.png": "not a regular file"}
    for name, message in (cases | {"x" * 300 + ".png": "too long"}).items():
        with pytest.raises(PixmeldError, match=message):
            io.check_output(tmp_path / name)
    with pytest.raises(UsageError, match=r"\.png"):
        io.check_output(tmp_path / "a.gif")
    with pytest.raises(UsageError, match="quality"):
        io.check_output(tmp_path / "a.jpg", quality=0)
    assert len(list(tmp_path.iterdir())) == 2


def test_interrupt_leaves_the_old_file_and_nothing_else(tmp_path):
    def interrupted():
        with io.atomic_output(tmp_path / "a.png") as temporary:
            temporary.write_text("half")
            raise KeyboardInterrupt

    (tmp_path / "a.png").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_permissions_and_links_are_as_for_any_file(tmp_path):
    path, link = tmp_path / ("图" * 80 + ".png"), tmp_path / "link.png"
    (tmp_path / "plain").touch()
    io.write(path, IMAGE)
    assert path.stat().st_mode == (tmp_path / "plain").stat().st_mode
    path.chmod(0o640)
    link.symlink_to(path)
    io.write(link, ~IMAGE)
    assert stat.S_IMODE(path.stat().st_mode) == 0o640
    assert_array_equal(io.read(path), ~IMAGE)


def test_depth_is_scaled_to_the_format(tmp_path):
    deep = smooth((16, 16), 4, "u2")
    io.write(tmp_path / "a.bmp", deep)
    assert_array_equal(io.read(tmp_path / "a.bmp"), np.rint(deep / 257))
    io.write(tmp_path / "a.jpg", deep[..., 0])
    assert np.abs(io.read(tmp_path / "a.jpg") - deep[..., 0] / 257).mean() < 2
    io.write(tmp_path / "a.png", deep / 65535)
    assert_array_equal(io.read(tmp_path / "a.png"), deep)
    io.write(tmp_path / "a.png", deep > 30000)
    assert_array_equal(io.read(tmp_path / "a.png"), (deep > 30000) * 255)
    io.write(tmp_path / "a.bmp", np.uint16([[0, 4095]]), data_range=4095)
    assert io.read(tmp_path / "a.bmp").tolist() == [[0, 255]]


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (np.float32([[0, 40]]), "values from 0 to 40"),
        (np.int16([[0, -3]]), "int16 values"),
        (np.zeros((2, 2, 5), "u1"), "5 bands"),
        (np.zeros((1, 70000), "u1"), "70000×1 pixels"),
        ([IMAGE, IMAGE], "2 pages"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(tmp_path, image, message):
    with pytest.raises(PixmeldError, match=message):
        io.write(tmp_path / "a.jpg", image)
    with pytest.raises(PixmeldError, match="4 bands"):
        io.check_output(tmp_path / "a.png", [], Header((2, 2), 4, np.dtype("u1")))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("image", "data_range", "message", "expected"),
    [
        (np.float32([[-10, 0, 40]]), (-10, 40), "-10 to 40 scaled", [0, 51, 255]),
        (np.float32([[np.nan, 1]]), None, "NaN", [0, 255]),
        (np.uint16([[0, 4095]]), None, "dark", [0, 16]),
        (np.uint8([[[9, 0], [200, 255]]]), None, "transparency", [9, 200]),
    ],
)
def test_what_is_adjusted_is_reported(tmp_path, image, data_range, message, expected):
    with pytest.warns(PixmeldWarning, match=message):
        io.write(tmp_path / "a.jpg", image, data_range=data_range, quality=100)
    assert io.read(tmp_path / "a.jpg")[0].tolist() == pytest.approx(expected, abs=1)
