import json
import os
import signal
import sys
from pathlib import Path

import pytest
from batch_tools import (
    METHOD,
    assert_results,
    close_gate,
    files,
    finish,
    held_worker,
    record,
    start,
    wait_for,
    write_image,
    write_scenes,
)

import pixmeld
from pixmeld import cli
from pixmeld.parallel import executors, processes

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
NAMES = [f"s{number}" for number in range(1, 7)]


@pytest.fixture
def batch(tmp_path, monkeypatch, capsys):
    """Runs the command on threads of this process, which spares the start of workers."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(processes, "Processes", executors.Threads)

    def run(*arguments):
        code = cli.run(["batch", "-m", METHOD, "-o", "out", "--json", *map(str, arguments)])
        out, err = capsys.readouterr()
        return code, out and json.loads(out), err

    return run


@pytest.fixture
def scenes(tmp_path):
    return write_scenes(tmp_path / "scenes", NAMES)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def test_a_thousand_pairs_with_three_corrupt(tmp_path, out):
    good = write_image(tmp_path / "good.png", 0, (8, 8)).read_bytes()
    for folder in ("ir", "vis"):
        (tmp_path / folder).mkdir()
        for number in range(1000):
            (tmp_path / folder / f"{number}.png").write_bytes(good)
    for name, data in {"7": b"", "500": good[:-30], "999": b"not an image"}.items():
        (tmp_path / "vis" / f"{name}.png").write_bytes(data)
    code, summary, err = finish(start(tmp_path / "ir", tmp_path / "vis", "-o", out, "-j", 2))
    assert code == 1
    assert "997 fused, 0 up to date, 3 failed" in summary
    assert "failed: 7, 500, 999" in summary
    assert "500.png" in err
    assert len(files(out)) == 997
    assert [name for name, e in record(out).items() if e["status"] != "fused"] == [
        "7",
        "500",
        "999",
    ]


def test_a_rerun_redoes_only_what_changed(batch, scenes, out):
    assert batch(*scenes.iterdir())[1]["fused"] == 6
    assert batch(scenes)[1]["up_to_date"] == 6
    kept = (out / "s6.png").stat().st_mtime_ns
    write_image(scenes / "s1" / "a.png", 99)
    (out / "s2.png").unlink()
    (out / "s3.png").write_bytes(b"cut")
    code, summary, _ = batch(scenes)
    assert (code, summary["fused"], summary["up_to_date"]) == (0, 3, 3)
    assert (out / "s6.png").stat().st_mtime_ns == kept
    assert (out / "s3.png.~1~").read_bytes() == b"cut"
    (out / "s3.png.~1~").unlink()
    assert_results(out, scenes, NAMES)
    write_image(scenes / "s4" / "c.png", 98)
    assert batch(scenes / "s4", scenes / "s5")[1]["fused"] == 1
    assert list(record(out)) == NAMES
    assert batch(scenes, "-m", f"{METHOD}:levels=2")[1]["fused"] == 6


def test_scores_are_those_of_the_files(batch, scenes, out):
    batch(scenes)
    summary = batch(scenes, "--metrics", "qabf,mi")[1]
    expected = [pixmeld.score(out / f"{n}.png", scenes / n, metrics="qabf,mi") for n in NAMES]
    assert [entry["scores"] for entry in record(out).values()] == expected
    assert summary["mean"]["mi"] == pytest.approx(sum(row["mi"] for row in expected) / 6)
    again = batch(scenes, "--metrics", "qabf,mi")[1]
    assert (again["fused"], again["mean"]) == (0, pytest.approx(summary["mean"]))


def test_parallel_folders(batch, tmp_path, out):
    for seed, name in enumerate(["x/1.png", "y/1.bmp", "x/2.tif", "y/2.tif", "x/3.png"]):
        write_image(tmp_path / name, seed)
    for seed, name in enumerate(["x/4.png", "y/4.png", "y/4.bmp"]):
        write_image(tmp_path / name, seed)
    code, summary, _ = batch("x", "y", "--layout", "parallel")
    assert (code, files(out)) == (1, ["1.png", "2.tif"])
    assert summary["failed"]["3"] == "y has no image named 3"
    assert "same name" in summary["failed"]["4"]
    assert (pixmeld.read(out / "1.png") == pixmeld.fuse(["x/1.png", "y/1.bmp"], METHOD)).all()
    assert "--layout parallel" in batch("x", "y")[2]


def test_many_unrelated_pictures_are_parallel_and_stacks_are_not(batch, tmp_path, out):
    for number in range(9):
        for folder in ("x", "y"):
            write_image(tmp_path / folder / f"{number}.png", number)
        for seed, folder in enumerate(("ant", "bee")):
            write_image(tmp_path / folder / f"{number}.png", seed)
    assert batch("ant", "bee")[1]["fused"] == 2
    assert batch("x", "y")[1]["fused"] == 9


def test_a_stray_file_and_an_empty_scene(batch, scenes):
    (scenes / "notes.txt").touch()
    (scenes / "empty").mkdir()
    _, summary, err = batch(*scenes.iterdir())
    assert (summary["fused"], list(summary["failed"])) == (6, ["empty"])
    assert "notes.txt, which is not a folder" in err


def test_scene_names_stay_apart_and_results_are_no_scene(batch, tmp_path):
    write_scenes(tmp_path / "days", ["mon/ct1", "tue/ct1", "tue/ct2"])
    batch("days/mon", "days/tue")
    assert files(tmp_path / "out") == ["mon-ct1.png", "tue-ct1.png", "tue-ct2.png"]
    for _ in range(2):
        assert batch("days/tue", "-o", "days/tue/out")[0] == 0
    assert files(tmp_path / "days/tue/out") == ["ct1.png", "ct2.png"]


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["nowhere"], 1, "nowhere does not exist"),
        (["scenes/s1/a.png"], 1, "is not a folder"),
        (["scenes", "-o", "scenes/s1"], 1, "holds sources"),
        (["scenes", "-o", "scenes/s1/a.png"], 1, "it is a file"),
        (["scenes/s1", "--layout", "parallel"], 1, "two or more"),
        (["scenes", "-m", "avrage"], 2, "did you mean 'average'"),
        (["scenes", "--color", "lume"], 2, "did you mean 'luma'"),
        (["scenes", "--align", "afine"], 2, "did you mean 'affine'"),
        (["scenes", "--align", "rig.json"], 1, "rig.json"),
        (["scenes", "--data-range", "5,1"], 2, "data_range"),
        (["scenes", "--metrics", "psnr"], 2, "needs a reference"),
    ],
)
def test_mistakes_are_found_before_any_work(batch, scenes, out, arguments, code, message):
    found, summary, err = batch(*arguments)
    assert (found, summary, out.exists()) == (code, "", False)
    assert message in err
    assert err.count("\n") == 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_record_that_was_edited_or_cut_short(batch, scenes, out, encoding):
    batch(scenes)
    path = out / "pixmeld-batch.jsonl"
    path.write_text(path.read_text()[:-20], encoding, newline="\r\n")
    _, summary, err = batch(scenes)
    assert (summary["fused"], summary["up_to_date"]) == (1, 5)
    assert "unreadable" in err
    assert list(record(out)) == NAMES


def test_a_record_of_version_1_stays_whole(batch, scenes, out):
    out.mkdir()
    frozen = Path(__file__).with_name("batch-version-1.jsonl")
    (out / "pixmeld-batch.jsonl").write_bytes(frozen.read_bytes())
    earlier = record(out)
    assert [entry["status"] for entry in earlier.values()] == ["failed", "fused"]
    code, summary, err = batch(scenes)
    assert (code, summary["fused"], err) == (0, len(NAMES), "")
    assert {name: record(out)[name] for name in earlier} == earlier


def test_a_newer_record_is_left_alone(batch, scenes, out):
    out.mkdir()
    (out / "pixmeld-batch.jsonl").write_text('{"version": 2, "scene": "s1"}')
    assert "has version 2" in batch(scenes)[2]
    assert record(out) == {"s1": {"version": 2, "scene": "s1"}}


@posix
@pytest.mark.parametrize("stop", ["SIGKILL", "SIGINT"])
def test_a_stopped_run_is_taken_up(batch, scenes, out, stop):
    gate = close_gate(scenes / "s4")
    process = start(scenes, "-o", out, "-j", 1)
    held_worker(gate)
    wait_for(lambda: (out / "pixmeld-batch.jsonl").read_text().count("\n") == 3)
    assert "another batch" in batch(scenes)[2]
    process.send_signal(getattr(signal, stop))
    assert finish(process)[0] == (130 if stop == "SIGINT" else -signal.SIGKILL)
    assert len(files(out)) == (3 if stop == "SIGINT" else 4)
    gate.unlink()
    summary = batch(scenes)[1]
    assert (summary["fused"], summary["up_to_date"]) == (3, 3)
    assert_results(out, scenes, NAMES)


@posix
def test_workers_that_die(scenes, out):
    write_scenes(scenes, ["poison"])
    gate = close_gate(scenes / "s2")
    process = start(scenes, "-o", out, "-j", 2)
    os.kill(held_worker(gate), signal.SIGKILL)
    gate.unlink()
    code, _, err = finish(process)
    assert (code, err.count("error:")) == (1, 1)
    assert "poison: its process was killed" in err
    assert_results(out, scenes, NAMES)


def test_a_full_disk_ends_the_run(tmp_path, out):
    scenes = write_scenes(tmp_path / "scenes", ["a", "full-disk", "x", "y", "z"])
    code, _, err = finish(start(scenes, "-o", out, "-j", 1))
    assert (code, err.count("error:")) == (1, 1)
    assert "No space left on device" in err
    assert_results(out, scenes, ["a"])
    assert list(record(out)) == ["a"]
