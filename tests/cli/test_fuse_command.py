import json
import os
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from pictures import EXAMPLES, colour, grey, half_blurred, psnr
from PIL import Image

import pixmeld
from pixmeld.cli import run
from pixmeld.methods.registry import NAMES

PIXMELD = [sys.executable, "-m", "pixmeld"]


@pytest.fixture
def scene(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").mkdir()
    for name, image in zip(("2", "10"), half_blurred(colour()), strict=True):
        pixmeld.write(f"in/{name}.png", image)
    return tmp_path


def test_no_flags_give_a_sharp_picture_and_say_why(scene, capsys):
    assert run(["fuse", "in", "-o", "out.png"]) == 0
    assert psnr(pixmeld.read("out.png"), colour()) > 35
    captured = capsys.readouterr()
    assert captured.out == "out.png\n"
    assert "auto chose focus" in captured.err
    assert "-m multimodal" in captured.err


def test_the_last_line_says_what_was_done(scene, capsys):
    pixmeld.write("in/11.png", np.zeros_like(colour()))
    assert run(["fuse", "in", "-o", "out.png"]) == 0
    last = capsys.readouterr().err.splitlines()[-1]
    assert re.fullmatch(
        r"fused 2 frames \(1 skipped\), without aligning, by focus:\S+ in [\d.]+ s", last
    )


@pytest.mark.parametrize("tile", [[], ["--tile", "128"]])
def test_the_command_aligns_a_stack_that_moved(tmp_path, capsys, tile):
    sharp = pixmeld.read(EXAMPLES / "exposure/middle.jpg")[:300, :400]
    near, far = half_blurred(sharp)
    pixmeld.write(tmp_path / "1.png", near[10:-10, 10:-10])
    pixmeld.write(tmp_path / "2.png", far[5:-15, 17:-3])
    errors = {}
    for mode, said in (("auto", "aligned"), ("none", "without aligning")):
        output = tmp_path / f"{mode}.tif"
        options = ["-o", str(output), "--align", mode, *["--frame", "1"] * (mode == "auto"), *tile]
        assert run(["fuse", str(tmp_path / "?.png"), *options]) == 0
        assert f"fused 2 frames, {said}, by focus" in capsys.readouterr().err
        errors[mode] = psnr(pixmeld.read(output)[20:-20, 20:-20], sharp[30:-30, 30:-30])
    assert errors["auto"] > 35 > 28 > errors["none"]


def test_quality_gives_the_jpeg_tables_of_that_quality(scene):
    assert run(["fuse", "in", "-o", "out.jpg", "--quality", "40"]) == 0
    Image.fromarray(colour()).save("theirs.jpg", quality=40)
    with Image.open("out.jpg") as ours, Image.open("theirs.jpg") as theirs:
        assert ours.quantization == theirs.quantization


def test_quiet_silences_notes_and_not_warnings(scene, capsys):
    assert run(["fuse", "in", "-o", "out.png", "-q"]) == 0
    assert capsys.readouterr() == ("out.png\n", "")
    pixmeld.write("in/11.png", np.zeros_like(colour()))
    assert run(["fuse", "in", "-o", "out.png", "--quiet"]) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert re.match("warning: .*11.png", line)


def test_help_is_a_command(capsys):
    for spoken, flagged in (("help", "--help"), ("help FUSE", "fuse --help")):
        assert run(spoken.split()) == run(flagged.split()) == 0
        text = capsys.readouterr().out.lower()
        assert text[: len(text) // 2] == text[len(text) // 2 :]
    assert run(["help", "fuze"]) == 2
    assert "did you mean 'fuse'" in capsys.readouterr().err


@pytest.mark.parametrize("verb", ["fuse", "align", "batch", "video", "compare"])
def test_a_missing_output_shows_an_example(scene, capsys, verb):
    assert run([verb, "in"]) == 2
    assert re.search(f"For example: pixmeld {verb} .* -o ", capsys.readouterr().err)


@pytest.mark.parametrize(("given", "ending"), [("tiff", "tif"), ("JPEG", "jpg"), (".PNG", "png")])
def test_names_of_methods_and_formats_ignore_case(scene, given, ending):
    assert run(["batch", "in", "-o", "out", "--format", given, "-m", "DWT", "-j", "1"]) == 0
    assert (scene / f"out/in.{ending}").exists()


@pytest.mark.parametrize("tile", [[], ["--tile", "64"]])
def test_json_and_source_maps(scene, capsys, tile):
    assert (
        run(["fuse", "in/*.png", "-o", "out.tif", "--source-map", "map.png", "--json", *tile]) == 0
    )
    outcome = json.loads(capsys.readouterr().out)
    assert outcome["sources"] == ["in/2.png", "in/10.png"]
    assert (outcome["width"], outcome["height"]) == (128, 96)
    depth = pixmeld.read("map.png")
    assert depth.dtype == np.uint16
    assert np.median(depth[:, :50]) < 6000 < 60000 < np.median(depth[:, 80:])
    assert run(["fuse", "in", "-o", "out.tif", "--source-map", "map.jpg", *tile]) == 0
    blueness = pixmeld.read("map.jpg") @ np.array([-1, 0, 1])
    assert blueness[:, :50].mean() > 50 > -50 > blueness[:, 80:].mean()


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ("fuse in/2.png gone.png -o out.png", 1, "gone.png"),
        ("fuse in/2.png -o out.png", 1, "at least two"),
        ("fuse in/2.png small.png -o out.png -m dwt", 1, "small.png is 50×40"),
        ("fuse in/2.png small.png -o out.png", 1, "small.png is 50×40"),
        ("fuse in -o in/2.png", 1, "also a source"),
        ("fuse in -o out.png --source-map in/2.png", 1, "also a source"),
        ("fuse in -o out.png --source-map ./out.png", 1, "both"),
        ("fuse in -o nowhere/out.png", 1, "no folder nowhere"),
        ("fuse in -o out.png -m fokus", 2, "did you mean 'focus'"),
        ("fuse in -o out.png --align afine", 2, "did you mean 'affine'"),
        ("fuse in -o out.png --color lumma", 2, "did you mean 'luma'"),
        ("fuse in -o out.png --data-range 9,1", 2, "range"),
        ("fuse in -o out.png --metod dwt", 2, "--method"),
        ("fuse in", 2, "--output"),
        ("fuze in -o out.png", 2, "did you mean 'fuse'"),
        ("methods wavelet", 2, "unknown method"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_nothing(scene, capsys, arguments, code, words):
    pixmeld.write("small.png", grey((40, 50)))
    before = {path: path.read_bytes() for path in scene.rglob("*.*")}
    assert run(arguments.split()) == code
    captured = capsys.readouterr()
    (line,) = captured.err.splitlines()
    assert words in line
    assert not captured.out
    assert {path: path.read_bytes() for path in scene.rglob("*.*")} == before


def test_a_file_name_cannot_steer_the_terminal(scene, capsys):
    assert run(["fuse", "in", "a\x1b[2J\nb.png", "-o", "out.png"]) == 1
    assert r"a\x1b[2J\nb.png" in capsys.readouterr().err


def test_methods_lists_and_describes_each(capsys):
    assert run(["methods"]) == 0
    listed = capsys.readouterr().out.split()
    for name in NAMES:
        assert name in listed
        assert run(["methods", name]) == 0
    assert "overlap=0.15" in capsys.readouterr().out


def test_help_has_examples_and_loads_no_arithmetic():
    command = [sys.executable, "-X", "importtime", "-m", "pixmeld", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "pixmeld fuse stack/" in done.stdout
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "click" in loaded
    assert not loaded & {"numpy", "cv2", "rich"}


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal and signals")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_long_work_shows_a_bar_and_an_interrupt_harms_nothing(tmp_path, stop):
    out = tmp_path / "out.tif"
    out.write_bytes(b"earlier")
    frames = sorted((EXAMPLES / "focus").iterdir())
    ours, terminal = os.openpty()
    command = [*PIXMELD, "fuse", *frames, "-o", out, "-m", "curvelet", "--tile", "16"]
    with subprocess.Popen(command, stderr=terminal, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(terminal)
        seen, deadline = b"", time.monotonic() + 60
        while b"Fusing" not in seen and time.monotonic() < deadline:
            seen += os.read(ours, 4096)
        process.send_signal(signal.Signals[stop])
        while b"interrupted" not in seen and time.monotonic() < deadline:
            seen += os.read(ours, 4096)
    os.close(ours)
    assert process.returncode == 130
    assert b"Traceback" not in seen
    assert list(tmp_path.iterdir()) == [out]
    assert out.read_bytes() == b"earlier"


def test_a_name_that_the_output_stream_cannot_spell(scene):
    command = [*PIXMELD, "fuse", "in", "-m", "average", "-o", "日本.png"]
    done = subprocess.run(
        command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, check=True
    )
    assert done.stdout.strip() == rb"\u65e5\u672c.png"


@pytest.mark.skipif(os.name != "posix", reason="closes descriptors in the child")
@pytest.mark.parametrize("descriptor", [1, 2])
def test_a_closed_stream_is_no_failure(scene, descriptor):
    command = [*PIXMELD, "fuse", "in", "-o", "out.png"]
    subprocess.run(command, preexec_fn=lambda: os.close(descriptor), check=True)
    assert psnr(pixmeld.read("out.png"), colour()) > 35


@pytest.mark.parametrize(
    ("arguments", "module", "line"),
    [
        ("video in in -o out.mp4", "av", "pip install av"),
        ("fuse in -o out.tif --scheduler 127.0.0.1:1", "distributed", "'dask[distributed]'"),
    ],
)
def test_a_missing_extra_gives_the_line_that_installs_it(
    scene, capsys, monkeypatch, arguments, module, line
):
    monkeypatch.setitem(sys.modules, module, None)
    assert run(arguments.split()) == 1
    assert capsys.readouterr().err.strip().endswith(line)
