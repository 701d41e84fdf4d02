"""Outputs are marked as ours, and nothing else is overwritten without a copy."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from cards import focus_stack, view, write_card
from PIL import Image

import pixmeld
from pixmeld import io
from pixmeld.cli import run
from pixmeld.io import formats, marks
from pixmeld.io.video import SUFFIXES

IMAGES = [kind.suffixes.split()[0] for kind in formats.ALL if kind.writable]
FROZEN = sorted((Path(__file__).parent / "marked-version-1").iterdir())
THEIRS = b"somebody's work"
COMMANDS = [
    *((f"fuse in -m average -o out{suffix}", f"out{suffix}") for suffix in IMAGES),
    ("fuse in -m average --tile 64 -o out.tif", "out.tif"),
    ("fuse in -m dwt -o x.png --source-map map.png", "map.png"),
    ("fuse in -m dwt --tile 64 -o x.png --source-map map.tif", "map.tif"),
    ("align in --align none -o out", "out/IMG_0001.png"),
    ("align in --align none --save rig.json", "rig.json"),
    ("batch in -m average -o out", "out/in.png"),
    ("compare in -m average --metrics std -o out.html", "out.html"),
    *((f"video in in -m average -o out{suffix}", f"out{suffix}") for suffix in SUFFIXES),
]


@pytest.fixture
def scene(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_card(Path("in"), focus_stack(view(0, (96, 128)), 2))


def kept():
    return {str(path): path.read_bytes() for path in Path().rglob("*~")}


@pytest.mark.parametrize(("command", "name"), COMMANDS)
def test_every_output_keeps_what_is_not_ours(scene, capsys, command, name):
    output = Path(name)
    output.parent.mkdir(exist_ok=True)
    output.write_bytes(THEIRS)
    assert run(command.split()) == 0
    assert kept() == {f"{name}.~1~": THEIRS}
    assert f"kept as {name}.~1~" in capsys.readouterr().err
    assert marks.is_untouched(shutil.copyfile(output, "copy"))

    write_card(Path("in"), focus_stack(view(1, (96, 128)), 2))
    assert run(command.split()) == 0
    assert len(kept()) == 1

    output.write_bytes(THEIRS)
    assert run([*command.split(), "--force"]) == 0
    assert len(kept()) == 1
    assert marks.is_untouched(output)
    assert "kept as" not in capsys.readouterr().err


def test_an_edited_result_is_kept_and_no_earlier_copy_is_lost(scene):
    edits = []
    for number in (1, 2):
        assert run(["fuse", "in", "-o", "out.bmp"]) == 0
        data = bytearray(Path("out.bmp").read_bytes())
        data[1000] ^= number
        Path("out.bmp").write_bytes(data)
        edits.append(data)
    assert run(["fuse", "in", "-o", "out.bmp"]) == 0
    assert kept() == {"out.bmp.~1~": edits[0], "out.bmp.~2~": edits[1]}


def test_a_link_stays_and_its_target_is_kept(scene):
    Path("real.png").write_bytes(THEIRS)
    Path("link.png").symlink_to("real.png")
    assert run(["fuse", "in", "-o", "link.png"]) == 0
    assert kept() == {"real.png.~1~": THEIRS}
    assert Path("link.png").is_symlink()


def test_a_failed_fusion_moves_nothing(scene):
    Path("out.png").write_bytes(THEIRS)
    scene[1].write_bytes(scene[1].read_bytes()[:500])
    assert run(["fuse", "in", "-o", "out.png"]) == 1
    assert (Path("out.png").read_bytes(), kept()) == (THEIRS, {})


def test_an_empty_file_is_not_worth_keeping(scene):
    Path("out.png").touch()
    assert run(["fuse", "in", "-o", "out.png"]) == 0
    assert not kept()


def test_programs_overwrite_without_litter(scene):
    result = pixmeld.explain("in", "average")
    for _ in range(2):
        pixmeld.write("out.png", result.image)
        assert not marks.is_untouched("out.png")
        result.save("out.png")
        assert marks.is_untouched("out.png")
    assert not kept()


@pytest.mark.parametrize("touched", [False, True])
def test_a_record_vouches_for_an_unmarked_result(scene, touched):
    assert run(["batch", "in", "-o", "out", "-m", "average"]) == 0
    output, record = Path("out/in.png"), Path("out/pixmeld-batch.jsonl")
    pixmeld.write(output, pixmeld.read(output))
    stamp = {"bytes": output.stat().st_size, "modified_ns": str(output.stat().st_mtime_ns)}
    entry = json.loads(record.read_text())
    record.write_text(json.dumps(entry | {"output": entry["output"] | stamp}))
    if touched:
        os.utime(output, (1, 1))
    assert run(["batch", "in", "-o", "out", "-m", "dwt"]) == 0
    assert len(kept()) == touched


@pytest.mark.parametrize("suffix", IMAGES)
def test_a_mark_changes_nothing_for_readers(tmp_path, suffix):
    plain, marked = tmp_path / f"plain{suffix}", tmp_path / f"marked{suffix}"
    image = np.uint8(view(0, (33, 47)))
    pixmeld.write(plain, image)
    with io.own_outputs():
        pixmeld.write(marked, image)
    np.testing.assert_array_equal(pixmeld.read(marked), pixmeld.read(plain))
    if suffix in Image.registered_extensions():
        with Image.open(marked) as ours, Image.open(plain) as theirs:
            np.testing.assert_array_equal(ours, theirs)
    if shutil.which("identify"):
        runs = (["identify", "-regard-warnings", path] for path in (plain, marked))
        assert (
            len({subprocess.run(c, capture_output=True, check=False).returncode for c in runs}) == 1
        )
    if shutil.which("exiftool"):
        command = ["exiftool", "-q", "-j", "-validate", "-warning", "-error", "-a", plain, marked]
        before, after = json.loads(subprocess.check_output(command))
        assert before | {"SourceFile": ""} == after | {"SourceFile": ""}


@pytest.mark.parametrize("sample", FROZEN, ids=lambda path: path.name)
def test_version_1_is_known_and_any_change_shows(tmp_path, sample):
    assert marks.is_untouched(sample)
    assert marks.is_result(sample)
    data, copy = sample.read_bytes(), tmp_path / sample.name
    # The checksum of the mark's own chunk holds no work of anybody's.
    spared = range(len(data) - 16, len(data) - 12) if sample.suffix == ".png" else ()
    for at in set(range(len(data))) - set(spared):
        copy.write_bytes(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :])
        assert not marks.is_untouched(copy), at
    for changed in (data + b"\0", data[:-1]):
        copy.write_bytes(changed)
        assert not marks.is_untouched(copy)


def test_an_edit_shows_in_every_piece_of_a_large_file(tmp_path, monkeypatch):
    monkeypatch.setattr(marks, "_PIECE_BYTES", 110)
    path = tmp_path / "large.tif"
    path.write_bytes(bytes(500))
    marks.add_mark(path, "result")
    data = path.read_bytes()
    assert marks.is_untouched(path)
    for at in range(len(data)):
        path.write_bytes(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :])
        assert not marks.is_untouched(path)
