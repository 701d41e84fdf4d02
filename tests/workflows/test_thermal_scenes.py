"""Radiometric files as scenes for every verb, and whose frame the output takes."""

import json
import shutil

import cv2
import numpy as np
import pytest
from alignment_scenes import error, focus_stack, photo, similarity, warped
from thermal_files import counts_of, dji_file, flir_block, flir_file, flir_scene, preview_of, scene

import pixmeld
from pixmeld.cli import run

pytestmark = pytest.mark.filterwarnings("error")

PHOTO, CELSIUS, TRUTH = scene()
COUNTS = counts_of(CELSIUS)


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def flir(tmp_path):
    return flir_scene(tmp_path / "FLIR0001.jpg")


@pytest.fixture
def fuse(capsys):
    def outcome(*words):
        assert run(["fuse", *map(str, words), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return outcome


def test_one_flir_file_gives_a_thermogram_of_its_thermal_view(flir, fuse):
    done = fuse(flir, "-o", "out.png", "--source-map", "map.png")
    assert (done["method"], done["warnings"]) == ("thermogram:thermal=2", [])
    picture = pixmeld.read("out.png")
    assert (picture.shape, picture.dtype) == (PHOTO.shape, np.uint8)
    assert np.array_equal(picture, pixmeld.fuse(flir))
    grey = pixmeld.fuse(flir, "thermogram:palette=white-hot,low=15,high=35,edges=0,legend=false")
    degrees = 15 + cv2.resize(grey[..., 0], (80, 60), interpolation=cv2.INTER_AREA) / 255 * 20
    assert np.abs(degrees - CELSIUS).mean() < 0.4


def test_the_cameras_placement_is_refined(tmp_path):
    aligned = pixmeld.align(flir_scene(tmp_path / "close.jpg", (1.46, -4, 3)))
    assert error(aligned.matrices[1], TRUTH, CELSIUS.shape) < 1.5


def test_without_common_edges_the_cameras_placement_stands(tmp_path):
    block = flir_block(COUNTS, np.full_like(PHOTO, 9), (1.5, 6, -4))
    path = flir_file(tmp_path / "dark.jpg", block, preview_of(CELSIUS))
    np.testing.assert_allclose(pixmeld.align(path).matrices[1], TRUTH)
    assert "camera's own alignment" in pixmeld.explain(path).notes[0]


def test_a_file_without_a_placement_is_searched(tmp_path):
    aligned = pixmeld.align(flir_scene(tmp_path / "bare.jpg", None))
    assert error(aligned.matrices[1], TRUTH, CELSIUS.shape) < 1.5


def test_other_methods_and_verbs_take_the_file_too(flir):
    fused = pixmeld.fuse(flir, "multimodal")
    assert (fused.shape, fused.dtype) == (PHOTO.shape, np.uint8)
    assert np.abs(fused[:20].astype(int) - pixmeld.read(flir, layer="photo")[:20]).max() <= 1
    with pytest.warns(pixmeld.PixmeldWarning, match="scored with|scores are of the 208×158"):
        assert 0 < pixmeld.score(fused, flir, metrics="qabf")["qabf"] <= 1
    assert run(["compare", str(flir), "-o", "page.html"]) == 0
    assert run(["align", str(flir), "-o", "frames", "--save", "rig.json"]) == 0
    frames = {path.name: pixmeld.read(path) for path in (flir.parent / "frames").iterdir()}
    types = {name: frame.dtype for name, frame in frames.items()}
    assert types == {"FLIR0001.jpg": np.uint8, "FLIR0001-thermal.png": np.uint16}
    assert pixmeld.fuse(flir, align="rig.json").shape == PHOTO.shape


def test_a_file_without_a_photo_says_what_to_add(tmp_path):
    path = flir_scene(tmp_path / "IR_0009.jpg", with_photo=False)
    with pytest.raises(pixmeld.PixmeldError, match=r"IR_0009\.jpg .* no photo; add the photo"):
        pixmeld.fuse(path)
    pixmeld.write("DC_0010.jpg", PHOTO)
    with pytest.raises(pixmeld.PixmeldError, match=r"seems to be DC_0010\.jpg"):
        pixmeld.fuse(path)
    assert pixmeld.explain([path, "DC_0010.jpg"], align="auto").method == "thermogram:thermal=1"


def test_a_dji_file_gives_its_counts_unless_its_preview_is_meant(tmp_path):
    path, small = dji_file(tmp_path / "DJI_0001_T.JPG", COUNTS), cv2.resize(PHOTO, (80, 60))
    assert np.array_equal(pixmeld.align([PHOTO, path])[1], pixmeld.align([PHOTO, COUNTS])[1])
    previews = pixmeld.fuse([small, pixmeld.read(path)], "average")
    assert np.array_equal(pixmeld.fuse([small, path], "average"), previews)


def test_folders_of_frames_give_their_counts_to_a_video(tmp_path):
    for folder in ("photos", "thermal"):
        (tmp_path / folder).mkdir()
    for number in range(2):
        pixmeld.write(f"photos/{number}.png", PHOTO)
        flir_scene(tmp_path / f"thermal/{number}.jpg", with_photo=False)
    assert run(["video", "photos", "thermal", "-o", "out"]) == 0
    still = pixmeld.fuse(["photos/1.png", "thermal/1.jpg"], align="auto")
    assert np.array_equal(pixmeld.read(max((tmp_path / "out").glob("*.png"))), still)


def test_several_radiometric_files_point_to_batch(flir):
    other = shutil.copy(flir, "FLIR0002.jpg")
    assert "pixmeld batch" in pixmeld.explain([flir, other], "multimodal").warnings[0]
    with pytest.raises(pixmeld.PixmeldError, match="use pixmeld batch"):
        pixmeld.fuse([flir, other] * 10)


def test_a_batch_makes_a_scene_of_each_file_or_named_pair(tmp_path, capsys):
    (card := tmp_path / "card").mkdir()
    for name in ("FLIR0001.jpg", "FLIR0002.jpg"):
        flir_scene(card / name)
    for name in ("DJI_0001_T.JPG", "DJI_0002_T.JPG"):
        dji_file(card / name, COUNTS)
    for name in ("DJI_0001_W.JPG", "DJI_0001_Z.JPG", "lunch.jpg"):
        pixmeld.write(card / name, PHOTO)
    assert [" ".join(path.stem for path in scene) for scene in pixmeld.split(card)] == [
        *("DJI_0001_T DJI_0001_W", "DJI_0002_T", "FLIR0001", "FLIR0002", "DJI_0001_Z", "lunch")
    ]
    assert run(["batch", "card", "-o", "out", "--jobs", "1"]) == 1
    told = "".join(capsys.readouterr())
    assert "DJI_0002_T.JPG holds a thermal frame but no photo" in told
    assert "lunch.jpg" in told
    results = sorted(path.stem for path in (tmp_path / "out").glob("*.png"))
    assert results == ["card-DJI_0001_T", "card-FLIR0001", "card-FLIR0002"]
    assert run(["batch", "card/FLIR0001.jpg", "card/FLIR0002.jpg", "-o", "out"]) == 0
    assert "2 up to date" in "".join(capsys.readouterr())


def test_damage_anywhere_gives_a_picture_or_one_clear_line(tmp_path, rng):
    sound, path = flir_block(COUNTS[:36, :48], PHOTO[:96, :128], (1.5, 0, 0)), tmp_path / "bad.jpg"
    camera = 64 + 4 * 32 + 32 + 2 * 36 * 48
    numbers = [
        camera + at + i for at in (0x20, 0x28, 0x58, 0x5C, 0x60, 0x308, 0x30C) for i in (2, 3)
    ]
    pixmeld.align(flir_file(path, sound, preview_of(CELSIUS)), save="rig.json")
    placement = [len(sound) - 62, len(sound) - 60]
    for at in [*numbers, *numbers, 194, 196, *placement]:
        block = bytearray(sound)
        block[at] = rng.integers(256)
        try:
            flir_file(path, bytes(block), preview_of(CELSIUS))
            image = pixmeld.explain(path, align="auto" if at in placement else "rig.json").image
        except pixmeld.PixmeldError as refusal:
            assert str(path) in str(refusal)  # noqa: PT017
        else:
            assert image.dtype == np.uint8


@pytest.mark.parametrize("align", ["auto", "rig.json"])
def test_frame_chooses_between_the_sensors(flir, fuse, align):
    pixmeld.align(flir, save="rig.json")
    fuse(flir, "--align", align, "--frame", 1, "-o", "photo.png")
    fuse(flir, "--align", align, "--frame", 2, "-o", "thermal.png")
    assert pixmeld.read("thermal.png").shape == (60, 80, 3)
    spread = np.ptp(pixmeld.read("photo.png"), axis=2)
    assert spread.shape == (240, 320)
    assert spread[:25].max() == 0 < spread[120, 160]


@pytest.mark.parametrize("align", ["auto", "flow"])
def test_frame_chooses_among_a_stack(fuse, rng, align):
    sharp, moves = photo(), [similarity((256, 256), 1 + i / 50, x=3 * i) for i in range(3)]
    for number, (frame, move) in enumerate(zip(focus_stack(sharp, 3, rng, 2), moves, strict=True)):
        pixmeld.write(f"{number}.png", warped(frame, move))
    for number in (1, 3):
        fuse("0.png", "1.png", "2.png", "--align", align, "--frame", number, "-o", "out.tif")
        misses = [np.abs(pixmeld.read("out.tif") - warped(sharp, m).astype(int)) for m in moves]
        assert np.argmin([miss.mean() for miss in misses]) == number - 1


def test_a_frame_that_is_not_there(flir, capsys):
    assert run(["fuse", str(flir), "--frame", "3", "-o", "out.png"]) == 2
    assert "--frame must be from 1 to 2" in capsys.readouterr().err
