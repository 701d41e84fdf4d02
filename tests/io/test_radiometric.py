"""The layers of radiometric JPEGs, whole and damaged."""

import json
import shutil
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageOps
from thermal_files import counts_of, dji_file, flir_block, flir_file, preview_of, scene

import pixmeld
from pixmeld import PixmeldError, io
from pixmeld.io.formats.radiometric import LAYERS, open_layers
from pixmeld.io.thermal_cards import shots

pytestmark = pytest.mark.filterwarnings("error")

PHOTO, CELSIUS, _ = scene()
COUNTS, PREVIEW = counts_of(CELSIUS), preview_of(CELSIUS)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "FLIR0001.jpg"


@pytest.mark.parametrize("png", [False, True])
@pytest.mark.parametrize("order", "<>")
def test_each_layer_of_a_flir_file(path, order, png):
    flir_file(path, flir_block(COUNTS, PHOTO, order=order, png=png), PREVIEW)
    counts, degrees, photo = (pixmeld.read(path, layer=x) for x in ("thermal", "celsius", "photo"))
    assert (counts.dtype, degrees.dtype, photo.dtype) == (np.uint16, np.float32, np.uint8)
    assert np.array_equal(counts, COUNTS)
    assert np.abs(degrees - CELSIUS).max() < 0.02
    assert np.abs(photo.astype(int) - PHOTO).mean() < 2.5
    assert np.array_equal(pixmeld.read(path), Image.open(path))


@pytest.mark.parametrize("orientation", range(1, 9))
def test_layers_and_their_placement_follow_the_exif_orientation(path, orientation):
    def turned(pixels):
        image = Image.fromarray(pixels)
        image.getexif()[274] = orientation
        return np.array(ImageOps.exif_transpose(image))

    flir_file(path, flir_block(COUNTS, PHOTO, (2, 30, -20)), PREVIEW, orientation)
    assert np.array_equal(pixmeld.read(path, layer="thermal"), turned(COUNTS))
    marked = np.zeros((241, 321), np.uint8)
    marked[120 - 20, 160 + 30] = 1
    [(down, right)] = np.argwhere(turned(marked)) - np.array(turned(marked).shape) // 2
    assert open_layers(io.open_image(path)).placement == (2, right, down)


@pytest.mark.parametrize("turns", [1, 3])
def test_layers_follow_a_preview_that_the_camera_turned(path, turns):
    flir_file(path, flir_block(COUNTS, PHOTO), np.rot90(PREVIEW, turns).copy())
    assert np.array_equal(pixmeld.read(path, layer="thermal"), np.rot90(COUNTS, turns))
    assert np.abs(pixmeld.read(path, layer="photo") - np.rot90(PHOTO, turns).astype(int)).mean() < 3


def test_a_dji_file_gives_counts_only(path, rng):
    counts = rng.integers(4000, 20000, (512, 640), np.uint16)
    dji_file(path, counts, np.zeros((1024, 1280, 3), np.uint8))
    assert np.array_equal(pixmeld.read(path, layer="thermal"), counts)
    with pytest.raises(PixmeldError, match=r"no calibration .* layer='thermal'"):
        pixmeld.read(path, layer="celsius")
    with pytest.raises(PixmeldError, match="holds no photo"):
        pixmeld.read(path, layer="photo")


def test_a_layer_that_is_not_there(path):
    pixmeld.write(path, PHOTO)
    with pytest.raises(PixmeldError, match=r"FLIR0001\.jpg has no layer 'thermal'"):
        pixmeld.read(path, layer="thermal")
    with pytest.raises(ValueError, match="did you mean 'celsius'"):
        pixmeld.read(path, layer="celcius")
    flir_file(path, flir_block(COUNTS, calibrated=False), PREVIEW)
    with pytest.raises(PixmeldError, match="no calibration"):
        pixmeld.read(path, layer="celsius")


def test_a_lost_segment_is_noticed(path):
    data = flir_file(path, flir_block(COUNTS, PHOTO, png=True), PREVIEW).read_bytes()
    path.write_bytes(data[:2] + data[2 + 65536 :])
    with pytest.raises(PixmeldError, match="part of its FLIR data is missing"):
        pixmeld.read(path, layer="thermal")
    assert pixmeld.read(path).shape == PREVIEW.shape


@pytest.mark.parametrize("png", [False, True])
def test_a_false_size_is_refused(path, png):
    block = bytearray(flir_block(COUNTS, png=png, calibrated=False))
    struct.pack_into("<HH", block, 64 + 32 + 2, 20000, 20000)
    with pytest.raises(
        PixmeldError, match=r"is damaged: its (FLIR data ends|thermal frame is not)"
    ):
        pixmeld.read(flir_file(path, bytes(block), PREVIEW), layer="thermal")


def _mutated(data, rng):
    """Cut short, or with a few bytes changed, most often where the sizes and offsets are."""
    data = bytearray(data)
    if rng.random() < 0.25:
        return bytes(data[: rng.integers(1, len(data))])
    for _ in range(rng.integers(1, 5)):
        at = rng.integers(min(len(data), 260) if rng.random() < 0.6 else len(data))
        data[at] = rng.choice([0, 1, 127, 128, 255, rng.integers(256)])
    return bytes(data)


@pytest.mark.parametrize("png", [False, True])
@pytest.mark.parametrize("whole_file", [False, True])
def test_damaged_flir_files_give_a_layer_or_one_clear_line(path, capfd, png, whole_file):
    rng = np.random.default_rng(png + 2 * whole_file)
    preview = PREVIEW[:24, :32].copy()
    block = flir_block(COUNTS[:12, :16], PHOTO[:24, :32], (1.5, 1, 1), png=png)
    sound = flir_file(path, block, preview).read_bytes()
    refusals = []
    for _ in range(250):
        if whole_file:
            path.write_bytes(_mutated(sound, rng))
        else:
            flir_file(path, _mutated(block, rng), preview)
        for layer in LAYERS:
            try:
                assert pixmeld.read(path, layer=layer).size
            except PixmeldError as error:
                refusals.append(str(error))
    assert 100 < len(refusals) < 700
    for message in refusals:
        assert message.startswith(str(path))
        assert "\n" not in message
        # This is how an exception that the parser did not foresee would read.
        assert "unsupported kind" not in message
    assert capfd.readouterr() == ("", "")


def test_damaged_dji_files_give_counts_or_one_clear_line(path, rng):
    sound = dji_file(path, COUNTS).read_bytes()
    refusals = []
    for _ in range(200):
        path.write_bytes(_mutated(sound[:8], rng) + _mutated(sound[8:], rng))
        try:
            assert pixmeld.read(path, layer="thermal").size == COUNTS.size
        except PixmeldError as error:
            refusals.append(str(error))
    assert refusals
    assert all(str(path) in message and "\n" not in message for message in refusals)


def test_a_flights_files_are_paired_by_name():
    names = (
        "DJI_0001_Z DJI_0001_T DJI_0001_W DJI_0002_T DJI_0003_V "
        "DJI_20240501115959_0004_T_pole DJI_20240501120000_0004_V_pole DJI_20240501150000_0004_V"
    )
    found = shots(Path(f"{name}.JPG") for name in names.split())
    assert {thermal.stem: [p.stem for p in photos] for thermal, photos in found.items()} == {
        "DJI_0001_T": ["DJI_0001_W", "DJI_0001_Z"],
        "DJI_0002_T": [],
        "DJI_20240501115959_0004_T_pole": ["DJI_20240501120000_0004_V_pole"],
    }


@pytest.mark.skipif(not shutil.which("exiftool"), reason="needs exiftool")
def test_exiftool_reads_the_made_up_file_alike(path):
    flir_file(path, flir_block(COUNTS, PHOTO, (1.5, 6, -4)), PREVIEW)
    [tags] = json.loads(subprocess.check_output(["exiftool", "-j", "-n", path]))
    layers = open_layers(io.open_image(path))
    names = ["PlanckR1", "PlanckR2", "PlanckB", "PlanckF", "PlanckO", "Emissivity"]
    assert layers.thermal.radiometry.calibration[:6] == pytest.approx([tags[n] for n in names])
    scale = tags["EmbeddedImageWidth"] / tags["Real2IR"] / tags["RawThermalImageWidth"]
    assert layers.placement == pytest.approx((scale, tags["OffsetX"], tags["OffsetY"]))


def test_real_cameras(external):
    folder = external / "data/cameras"
    for name, expected in json.loads((folder / "celsius.json").read_text()).items():
        found = np.percentile(pixmeld.read(folder / name, layer="celsius"), [50, 99])
        assert found == pytest.approx(expected, abs=0.4, rel=0.01)
