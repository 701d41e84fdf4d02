"""In ImageJ and OME files only z is fused, and the results keep their layout."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tifffile
from image_files import focus_pair, noise
from numpy.testing import assert_allclose, assert_array_equal

import pixmeld
from pixmeld.cli import run
from pixmeld.io.formats.tiff import hyperstack_writing

IMAGEJ = Path("/usr/share/java/ij.jar")
NAMES = ["DAPI", 'GFP "µ" <&>', "RFP", "Cy5"]


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def volume(times=2, channels=2, dtype="u2", seed=0):
    """Time, three slices, channels, rows and columns."""
    return noise((times * 3 * channels * 20, 37), 1, dtype, seed).reshape(
        times, 3, channels, 20, 37
    )


def save(name, data, axes="TZCYX"):
    times, slices, channels = data.shape[:3]
    if ".ome" in name:
        notes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "TimeIncrement": 2.5}
        notes["Channel"] = {"Name": [name.replace('"', "QUOTE") for name in NAMES[:channels]]}
        notes["Channel"]["Color"] = [65535] * channels
        data = data.transpose(["TZCYX".index(axis) for axis in axes])
        xml = tifffile.OmeXml()
        xml.addimage(
            data.dtype, data.shape, (data[..., 0, 0].size, 1, 1, 20, 37, 1), axes=axes, **notes
        )
        description = xml.tostring(declaration=True).replace("QUOTE", "&quot;").encode()
        tifffile.imwrite(
            name, data, photometric="minisblack", description=description, metadata=None
        )
    else:
        notes = {"axes": axes, "unit": "um", "finterval": 2.5}
        notes["Labels"] = NAMES[:channels] * (times * slices)
        tifffile.imwrite(name, data, imagej=True, resolution=(2, 2), metadata=notes)
    return name


def average(*arguments):
    return run(["fuse", "-m", "average", *arguments])


def assert_mean(name, data):
    assert_allclose(tifffile.imread(name), data.mean(1).squeeze(), atol=0.51)


@pytest.mark.parametrize("tile", ["0", "16"])
@pytest.mark.parametrize("output", ["out.tif", "out.ome.tif"])
@pytest.mark.parametrize(
    ("source", "order", "times", "channels", "dtype"),
    [
        ("a.tif", "TZCYX", 2, 3, "u1"),
        ("a.tif", "TZCYX", 1, 4, "f4"),
        ("a.ome.tif", "CZTYX", 3, 2, "u2"),
        ("a.ome.tif", "ZTCYX", 2, 1, "u2"),
    ],
)
def test_only_z_is_fused(source, order, times, channels, dtype, output, tile):
    data = volume(times, channels, dtype)
    assert average(save(source, data, order), "-o", output, "--tile", tile) == 0
    assert_mean(output, data)
    with tifffile.TiffFile(output) as tiff:
        assert tiff.series[0].axes == "T" * (times > 1) + "C" * (channels > 1) + "YX"
        if ".ome" in output:
            pixels = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
            names = [channel["Name"] for channel in np.atleast_1d(pixels["Channel"])]
            size, interval = pixels["PhysicalSizeX"], pixels.get("TimeIncrement")
        else:
            notes = tiff.imagej_metadata
            assert notes["unit"] == "micron"
            names, interval = notes["Labels"][:channels], notes.get("finterval")
            size = 1 / tiff.pages[0].resolution[0]
    assert (names, size, interval) == (NAMES[:channels], 0.5, 2.5 if times > 1 else None)
    assert sorted(path.name for path in Path().iterdir()) == [source, output]


def test_imagej_opens_the_results(monkeypatch):
    if not (IMAGEJ.exists() and shutil.which("javac")):
        pytest.skip("needs libij-java and a JDK")
    cases = {
        "series.tif": (save("a.tif", volume(2, 3)), "0"),
        "tiles.tif": (save("b.ome.tif", volume(1, 2, "u1")), "16"),
        "plane.tif": (save("c.tif", np.sort(volume(1, 1) // 16384)), "0"),
        "tiled-plane.tif": ("c.tif", "16"),
        "huge.tif": ("a.tif", "0"),
    }
    for output, (source, tile) in cases.items():
        if output == "huge.tif":
            monkeypatch.setattr(hyperstack_writing, "CLASSIC_BYTES", 5000)
        assert average(source, "-o", output, "--tile", tile) == 0
    assert len(tifffile.TiffFile("huge.tif").pages) == 1
    assert tifffile.TiffFile("plane.tif").pages[0].compression != 1
    options = ["-Djava.awt.headless=true", "-Dfile.encoding=UTF-8", "-cp", IMAGEJ]
    command = ["java", *options, Path(__file__).with_name("Inspect.java"), *cases]
    lines = subprocess.check_output(command, encoding="utf-8").splitlines()
    for output, line in zip(cases, lines, strict=True):
        data = tifffile.imread(output, squeeze=False).reshape(-1, 20 * 37)
        times, channels = {6: (2, 3), 2: (1, 2), 1: (1, 1)}[len(data)]
        *axes, size, unit = line.split(";")[:5]
        assert list(map(int, axes)) == [channels, 1, times]
        assert float(size) * (1e4 if unit == "cm" else 1) == pytest.approx(0.5)
        labels = NAMES[:channels] * times if len(data) > 1 else ["null"]
        sums = data.astype(int) @ np.arange(1, data.shape[1] + 1)
        assert line.split(";")[5:] == [f"{a}={b}" for a, b in zip(labels, sums, strict=True)]


def test_a_series_in_colour_with_its_source_map():
    pair = np.array(focus_pair((64, 80), 3))
    tifffile.imwrite("a.tif", np.array([pair, pair[::-1]]), imagej=True, metadata={"axes": "TZYXS"})
    assert run(["fuse", "a.tif", "-m", "focus", "-o", "out.tif", "--source-map", "map.tif"]) == 0
    assert tifffile.TiffFile("out.tif").series[0].axes == "TYXS"
    assert_array_equal(
        tifffile.imread("out.tif")[0], pixmeld.fuse(list(pair), "focus", align="auto")
    )
    first, second = tifffile.imread("map.tif") > 32767
    assert np.mean(first != second) > 0.9


def save_positions(name):
    data = [volume(2, 2, seed=seed) for seed in range(2)]
    with tifffile.TiffWriter(name, ome=True) as tiff:
        for each in data:
            tiff.write(each, photometric="minisblack", metadata={"axes": "TZCYX"})
        tiff.write(np.zeros((8, 8, 3), "u1"), metadata={"Name": "label"})
    return data


def test_each_position_has_a_result(capsys):
    data = save_positions("a.ome.tif")
    assert average("a.ome.tif", "-o", "out.ome.tif", "--json") == 0
    outcome = json.loads(capsys.readouterr().out)
    assert outcome["outputs"] == ["out-p1.ome.tif", "out-p2.ome.tif"]
    assert len(outcome["sources"]) == 12
    assert "passed over a.ome.tif page 13" in outcome["warnings"][0]
    for fused, kept in ((2, 0), (0, 2)):
        assert run(["batch", "a.ome.tif", "-o", "all", "-m", "average", "-j", "1"]) == 0
        assert f"{fused} fused, {kept} up to date" in capsys.readouterr().out
    for number, each in enumerate(data, 1):
        assert_mean(f"out-p{number}.ome.tif", each)
        assert_mean(f"all/a-p{number}.ome.tif", each)


@pytest.mark.parametrize("axis", "TZC")
def test_a_data_set_with_a_file_for_each(axis):
    data, at = volume(), "TZC".index(axis)
    entries = ""
    for t, z, c in np.ndindex(data.shape[:3]):
        rest = [t, z, c]
        file = rest.pop(at)
        page = np.ravel_multi_index(rest, np.delete(data.shape[:3], at))
        entries += f'<TiffData FirstT="{t}" FirstZ="{z}" FirstC="{c}" IFD="{page}" PlaneCount="1">'
        entries += f'<UUID FileName="{file}.ome.tif">urn:uuid:{file}</UUID></TiffData>'
    sizes = 'SizeT="2" SizeZ="3" SizeC="2" SizeY="20" SizeX="37" DimensionOrder="XYCZT"'
    Path("in").mkdir()
    for file, part in enumerate(np.moveaxis(data, at, 0)):
        xml = f'<?xml version="1.0"?><OME UUID="urn:uuid:{file}"><Image><Pixels {sizes}>{entries}'
        options = {"description": xml + "</Pixels></Image></OME>", "metadata": None}
        tifffile.imwrite(f"in/{file}.ome.tif", part, photometric="minisblack", **options)
    assert average("in", "-o", "out.tif") == 0
    if axis == "C":
        assert_mean("out-c2.tif", data[:, :, 1])
    else:
        assert_mean("out.tif", data)


def test_what_cannot_keep_views_apart_refuses_them(capsys):
    save("a.tif", volume())
    for command in (
        "fuse a.tif -o out.png",
        "align a.tif -o out",
        "compare a.tif -o out.html",
        "score a.tif --sources a.tif",
        "video a.tif a.tif -o out",
    ):
        assert run(command.split()) == 1
        assert "2 time points" in capsys.readouterr().err
    with pytest.raises(pixmeld.PixmeldError, match=r"a\.tif holds 2 time points"):
        pixmeld.fuse("a.tif", "average")
    assert [path.name for path in Path().iterdir()] == ["a.tif"]


def test_auto_takes_slices_for_a_focus_stack_however_they_look():
    assert pixmeld.explain(save("a.tif", volume(1, 2)), "auto").method.startswith("focus")


def test_time_without_slices_needs_a_named_method():
    data = volume(3, 1)[:, :1]
    save("a.tif", data)
    with pytest.raises(pixmeld.PixmeldError, match="no z slices"):
        pixmeld.fuse("a.tif", "auto")
    with pytest.warns(pixmeld.PixmeldWarning, match="no z slices"):
        assert_allclose(pixmeld.fuse("a.tif", "average"), data.mean(0).squeeze(), atol=0.51)


def test_a_single_views_channels_are_fused_but_those_of_several_stay_apart():
    data = volume(1, 2)
    names = [save(f"{z}.tif", data[:, z : z + 1]) for z in range(3)]
    assert average(names[0], "-o", "one.tif") == 0
    assert_mean("one.tif", data[:, 0])
    assert average(*names, "-o", "out.tif") == 0
    assert_mean("out.tif", data)
    assert_array_equal(pixmeld.read("out.tif"), np.dstack(tifffile.imread("out.tif")))
    assert_array_equal(pixmeld.read("out.tif", page=1), tifffile.imread("out.tif")[1])


def test_a_failure_midway_leaves_nothing(capsys):
    data = volume()
    tifffile.imwrite("a.tif", data, imagej=True, compression="zlib", metadata={"axes": "TZCYX"})
    at = tifffile.TiffFile("a.tif").pages[-1].dataoffsets[0]
    with Path("a.tif").open("r+b") as file:
        file.seek(at + 20)
        file.write(bytes(20))
    assert average("a.tif", "-o", "out.tif") == 1
    assert "a.tif page 6" in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["a.tif"]
