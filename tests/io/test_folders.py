"""What is passed over in a folder or a pattern, and that the user is told of it."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from cards import focus_stack, view, write_card
from image_files import write_dng

from pixmeld.cli import run


@pytest.fixture
def frames(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_card(Path("in"), focus_stack(view(0, (48, 64)), 3), suffix="jpg")


@pytest.fixture
def fuse(frames, capsys):
    """The names of the files that were fused, and the standard error."""

    def fused(*sources, output="out.png"):
        assert run(["fuse", *map(str, sources), "-m", "average", "-o", output, "--json"]) == 0
        out, err = capsys.readouterr()
        return [Path(name).name for name in json.loads(out)["sources"]], err

    return fused


def test_an_earlier_result_is_passed_over_unless_it_is_named(fuse, frames):
    names, err = fuse("in", output="in/sharp.png")
    assert err == ""
    for source in ("in", "in/*"):
        again, err = fuse(source, output="in/sharp.png")
        assert again == names
        assert "sharp.png: an earlier result" in err
        assert "warning" not in err
    assert fuse(*frames, "in/sharp.png")[0] == [*names, "sharp.png"]


def test_a_result_beside_a_multi_page_stack(fuse):
    Path("z").mkdir()
    tifffile.imwrite("z/z.tif", np.zeros((5, 8, 8), np.uint8))
    fuse("z", output="z/sharp.png")
    assert len(fuse("z")[0]) == 5


def test_folders_of_results_and_of_aligned_frames_are_fused(fuse, frames, capsys):
    Path("slabs").mkdir()
    for number in range(3):
        fuse("in", output=f"slabs/{number}.png")
    assert fuse("slabs") == (["0.png", "1.png", "2.png"], "")
    assert "would count as one" in fuse("slabs", output="slabs/3.png")[1]
    assert run(["align", "in", "-o", "slabs", "--align", "none"]) == 0
    capsys.readouterr()
    names, err = fuse("slabs")
    assert names == [path.name for path in frames]
    assert err.startswith("warning: passed over")


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("4.exr", b"v/1\x01" + bytes(99), "warning: passed over"),
        ("4.scan", b"SCAN" + bytes(99), "passed over"),
        ("4.jpg.crdownload", b"\xff\xd8\xff\xe0", "warning: passed over"),
        ("4.jpg.~1~", b"\xff\xd8\xff\xe0", "passed over"),
        ("more/4.jpg", b"\xff\xd8\xff\xe0", "passed over"),
        ("4.xmp", b"<x:xmpmeta/>", ""),
        ("4.thm", b"\xff\xd8\xff\xe0", ""),
        ("Thumbs.db", bytes(99), ""),
        ("README", b"A beetle.", ""),
    ],
)
def test_what_could_have_been_a_frame_is_named(fuse, name, content, said):
    Path("in", name).parent.mkdir(exist_ok=True)
    Path("in", name).write_bytes(content)
    names, err = fuse("in")
    assert len(names) == 3
    assert err.startswith(f"{said} {Path('in', Path(name).parts[0])}") if said else not err


def test_a_shell_glob_loses_its_sidecars_and_a_named_backup_stays(fuse, frames):
    Path("in/IMG_0000.xmp").write_text("<x:xmpmeta/>")
    for name in ("IMG_0000.THM", "IMG_0001.jpg.~1~"):
        Path("in", name).write_bytes(frames[0].read_bytes())
    assert fuse(*sorted(Path("in").iterdir()))[0] == [path.name for path in frames]
    assert len(fuse(*frames, "in/IMG_0001.jpg.~1~")[0]) == 4
    assert run(["fuse", *map(str, frames), "in/missing.xmp", "-o", "out.png"]) == 1


@pytest.mark.parametrize("expanded", [False, True])
def test_raw_and_jpeg_without_the_extra(fuse, frames, monkeypatch, expanded):
    for path in frames:
        write_dng(path.with_suffix(".dng"), np.full((48, 64, 3), 0.2))
    monkeypatch.setitem(sys.modules, "rawpy", None)
    names, err = fuse(*sorted(Path("in").iterdir()) if expanded else ["in"])
    assert names == [path.name for path in frames]
    assert "used the JPEGs" in err
    assert "pixmeld[raw]" in err
