"""Slips that a user makes in good faith, each of which must be told plainly."""

import io
import json

import dask.array as da
import numpy as np
import pytest
import tifffile
from PIL import Image

import pixmeld
from pixmeld.cli import run

A, B = np.random.default_rng(0).integers(0, 256, (2, 44, 48, 3), np.uint8)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "call",
    [
        lambda: pixmeld.fuse(A),
        lambda: pixmeld.fuse(A, B),
        lambda: pixmeld.fuse(da.from_array(A)),
        lambda: pixmeld.explain(A, B),
        lambda: pixmeld.Fuser()(A),
        lambda: pixmeld.align(A),
        lambda: pixmeld.compare(A, B),
        lambda: pixmeld.compare(None),
        lambda: pixmeld.score(A, B),
        lambda: pixmeld.metrics.ssim(A, B),
    ],
)
def test_one_image_is_not_a_list_of_its_rows(call):
    with pytest.raises(pixmeld.PixmeldError, match="as a list"):
        call()


def test_stacked_arrays_are_lists():
    for stack in (np.stack([A, B]), np.stack([A, B])[..., 0]):
        assert np.array_equal(pixmeld.fuse(stack, "dwt"), pixmeld.fuse(list(stack), "dwt"))


@pytest.mark.parametrize("mode", ["P", "CMYK", "YCbCr"])
def test_pillow_images_must_hold_grey_or_rgb(mode):
    with pytest.raises(pixmeld.PixmeldError, match=f"source 2 .* mode {mode}"):
        pixmeld.fuse([Image.fromarray(A), Image.fromarray(B).convert(mode)])


def test_channels_first_are_pointed_out():
    with pytest.warns(pixmeld.PixmeldWarning, match="give channel_axis=0"):
        pixmeld.fuse([A.transpose(2, 0, 1), B.transpose(2, 0, 1)], "average")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pixmeld.write(A, "a.png"), "path first"),
        (lambda: pixmeld.write(io.BytesIO(), A), "path first"),
        (lambda: pixmeld.write("a\0.png", A), "name of a file"),
        (lambda: pixmeld.write("a.png", "b.png"), "read it first"),
        (lambda: pixmeld.write("a.png", A, like=Image.fromarray(A)), "like takes a path"),
        (lambda: pixmeld.read("a.tif", page=1.0), "whole number"),
        (lambda: pixmeld.score(A, [A, B], metrics=5), "unknown metric"),
        (lambda: pixmeld.compare([A, B], 5), "a method is"),
        (lambda: pixmeld.compare([A, B], "average").save(None), "path first"),
    ],
)
def test_wrong_arguments(call, message):
    with pytest.raises(pixmeld.PixmeldError, match=message):
        call()


def test_a_metric_stands_for_its_name():
    assert list(pixmeld.score(A, [A, B], metrics=[pixmeld.metrics.qabf])) == ["qabf"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("IMG_1.PSD", b"8BPS", "IMG_1.PSD is in the Photoshop"),
        ("slice", bytes(128) + b"DICM", "slice is in the DICOM"),
        ("clip.mp4", b"\0\0\0\x18ftypisom", "pixmeld video"),
        ("scene/notes.txt", b"", "pixmeld batch"),
    ],
)
@pytest.mark.parametrize("given", ["in", "in/*"])
def test_a_folder_without_images_says_what_it_holds(tmp_path, given, name, content, message):
    (tmp_path / "in" / name).parent.mkdir(parents=True)
    (tmp_path / "in" / name).write_bytes(content)
    with pytest.raises(pixmeld.PixmeldError, match=message):
        pixmeld.fuse(given)


def write_pair(folder, images=(A, B)):
    folder.mkdir(parents=True)
    for name, image in zip("ab", images, strict=True):
        tifffile.imwrite(folder / f"{name}.tif", image)


def test_brackets_in_a_pattern_may_be_part_of_a_name(tmp_path):
    write_pair(tmp_path / "shoot [2]")
    assert np.array_equal(pixmeld.fuse("shoot [2]/*.tif", "dwt"), pixmeld.fuse([A, B], "dwt"))


def test_a_result_among_its_sources_is_pointed_out(tmp_path, capsys):
    write_pair(tmp_path / "in")
    assert run(["fuse", "in/a.tif", "in/b.tif", "-m", "average", "-o", "in/one.png"]) == 0
    assert capsys.readouterr().err.startswith("fused 2 frames")
    assert run(["fuse", "in", "-m", "average", "-o", "in/two.png"]) == 0
    assert "passed over in/one.png: an earlier result" in capsys.readouterr().err


@pytest.mark.parametrize("tile", [[], ["--tile", "16"]])
def test_warnings_about_the_output_are_in_the_json(tmp_path, capsys, tile):
    write_pair(tmp_path / "in", (A * np.uint16(16), B * np.uint16(16)))
    assert run(["fuse", "in", "-m", "average", "-o", "out.jpg", "--json", *tile]) == 0
    captured = capsys.readouterr()
    [warning] = json.loads(captured.out)["warnings"]
    assert "out.jpg will look dark" in warning
    assert captured.err == f"warning: {warning}\n"


def test_warnings_about_the_output_are_in_a_batch_record(tmp_path, capfd):
    write_pair(tmp_path / "in" / "ant", (A * np.uint16(16), B * np.uint16(16)))
    assert run(["batch", "in/*", "-m", "average", "-o", "out", "--format", "jpg"]) == 0
    [warning] = json.loads((tmp_path / "out" / "pixmeld-batch.jsonl").read_text())["warnings"]
    assert warning.startswith("out/ant.jpg will look dark")
    assert capfd.readouterr().err == f"warning: ant: {warning}\n"


def test_a_batch_of_multi_page_stacks(tmp_path, capsys):
    (tmp_path / "in").mkdir()
    stacks = {"ant": np.stack([A, B]), "bee": np.stack([A, B])[:, ::-1]}
    for name, stack in stacks.items():
        tifffile.imwrite(f"in/{name}.tif", stack, photometric="rgb")
    assert run(["batch", "in/*.tif", "-m", "dwt", "-o", "out", "-j", "1"]) == 0
    for name, stack in stacks.items():
        assert np.array_equal(tifffile.imread(f"out/{name}.tif"), pixmeld.fuse(stack, "dwt"))
    assert run(["batch", "in", "-m", "dwt", "-o", "all"]) == 0
    assert "to fuse each by itself" in capsys.readouterr().err


@pytest.mark.parametrize(
    "sizes",
    [
        {"PhysicalSizeX": 0.4, "PhysicalSizeY": 0.5},
        {"PhysicalSizeX": 400, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.5},
    ],
)
def test_the_pixel_size_of_an_ome_stack_is_kept(sizes):
    tifffile.imwrite("z.ome.tif", np.stack([A, B])[..., 0], metadata={"axes": "ZYX", **sizes})
    assert run(["fuse", "z.ome.tif", "-m", "average", "-o", "out.tif"]) == 0
    with tifffile.TiffFile("out.tif") as tiff:
        assert tiff.pages[0].get_resolution(tifffile.RESUNIT.MICROMETER) == pytest.approx((2.5, 2))
