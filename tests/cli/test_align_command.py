import json

import numpy as np
import pytest
import tifffile
from alignment_scenes import error, focus_stack, photo, similarity, thermal, warped
from PIL import Image

import pixmeld
from pixmeld import cli

SHAPE = (256, 256)
SHIFTS = [-14, 0, 14]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        code = cli.run(line.split())
        return code, *capsys.readouterr()

    return run


@pytest.fixture
def frames(tmp_path, rng):
    """The frames before they were moved and saved in `stack`."""
    (tmp_path / "stack").mkdir()
    frames = focus_stack(photo(), 3, rng, blur=0.5)
    for number, (frame, x) in enumerate(zip(frames, SHIFTS, strict=True), 9):
        exif = Image.Exif()
        exif[0x013B] = f"artist {number}"
        image = Image.fromarray(warped(frame, similarity(SHAPE, x=x)))
        image.save(tmp_path / f"stack/{number}.jpg", quality=98, exif=exif)
    return frames


def test_frames_keep_their_names_and_metadata(run, frames):
    code, out, err = run("align stack -o out --json")
    assert (code, err) == (0, "")
    printed = json.loads(out)
    assert list(printed) == ["frames"]
    for number, entry, x, frame in zip((9, 10, 11), printed["frames"], SHIFTS, frames, strict=True):
        assert entry["source"].endswith(f"{number}.jpg")
        assert error(np.array(entry["matrix"]), similarity(SHAPE, x=-x), SHAPE) < 0.1
        with Image.open(f"out/{number}.jpg") as image:
            assert image.getexif()[0x013B] == f"artist {number}"
            misses = np.abs(np.asarray(image) - frame.astype(float))
        assert misses.mean() < 3
        # Where it saw nothing it shows the scene, and not a smear.
        assert max(misses[:, :14].mean(), misses[:, -14:].mean()) < 6


def test_a_skipped_frame_has_no_matrix_and_no_file(run, frames, tmp_path):
    pixmeld.write("stack/1.jpg", np.zeros_like(frames[0]))
    code, out, err = run("align stack -o out --json")
    assert code == 0
    assert [entry["matrix"] is None for entry in json.loads(out)["frames"]] == [1, 0, 0, 0]
    assert "1.jpg: it is too dark" in err
    assert len(list(tmp_path.glob("out/*"))) == 3


def test_sources_are_never_overwritten(run, frames, tmp_path):
    before = {path: path.read_bytes() for path in tmp_path.glob("stack/*")}
    assert run("align stack -o stack")[0] == 1
    assert run("align stack --save stack/9.jpg")[0] == 2
    assert run("align stack -o stack/9.jpg")[0] == 1
    assert before == {path: path.read_bytes() for path in tmp_path.glob("stack/*")}


def test_pages_become_numbered_files(run, frames):
    tifffile.imwrite("pages.tif", np.array(frames, np.uint16) * 16, photometric="rgb")
    assert run("align pages.tif -o out")[0] == 0
    assert np.array_equal(pixmeld.read("out/2_pages.tif"), frames[1].astype(np.uint16) * 16)


def test_a_rig_is_calibrated_once(run):
    pixmeld.write("photo.jpg", photo())
    pixmeld.write("thermal.png", thermal(photo())[64:192:2, 64:192:2])
    points = "--point 64,64=0,0 --point 184,164=60,50"
    assert run(f"align photo.jpg thermal.png --save rig.json {points}")[0] == 0
    assert run("align photo.jpg thermal.png --align rig.json -o out")[0] == 0
    counts, alpha = np.moveaxis(pixmeld.read("out/thermal.png"), 2, 0)
    assert (counts[100, 120], alpha[100, 120], alpha[10, 10]) == (
        thermal(photo())[100, 120],
        65535,
        0,
    )
    assert run("fuse photo.jpg thermal.png --align rig.json -o fused.png")[0] == 0
    assert pixmeld.read("fused.png").shape == (256, 256, 3)


@pytest.mark.parametrize("options", ["", "--json --align afine", "--json --point 1,x=2,3"])
def test_bad_usage(run, frames, options):
    code, out, err = run(f"align stack {options}")
    assert (code, out) == (2, "")
    assert "Traceback" not in err
