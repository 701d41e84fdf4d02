"""How a batch finds scenes on cards and among loose pictures, and says what it passes over."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from batch_tools import files, record
from cards import focus_stack, view, write_card

import pixmeld
from pixmeld import cli
from pixmeld.parallel import executors, processes
from pixmeld.workflows import grouping

OUT = Path("out")


@pytest.fixture
def batch(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(processes, "Processes", executors.Threads)

    def run(*arguments):
        code = cli.run(["batch", "-m", "average", "-o", "out", "--json", *map(str, arguments)])
        out, err = capsys.readouterr()
        return code, out and json.loads(out), err

    return run


def stacks(*counts, first=0):
    views = (view(seed, (96, 128)) for seed in range(first, first + len(counts)))
    return [frame for v, n in zip(views, counts, strict=True) for frame in focus_stack(v, n)]


def test_a_card_gives_a_result_for_each_stack_and_names_the_rest(batch):
    paths = write_card(Path("card"), stacks(3, 1, 2))
    code, _, err = batch("card")
    assert (code, files(OUT)) == (0, ["card-IMG_0000.png", "card-IMG_0004.png"])
    assert err.count("\n") == 1
    assert "IMG_0003.png" in err
    expected = pixmeld.fuse(paths[4:], "average")
    np.testing.assert_array_equal(pixmeld.read(OUT / "card-IMG_0004.png"), expected)


def test_a_rerun_splits_only_a_card_that_has_changed(batch, monkeypatch):
    write_card(Path("card"), stacks(2, 2))
    batch("card")
    with monkeypatch.context() as patch:
        patch.setattr(grouping, "split_files", None)
        assert batch("card")[1]["up_to_date"] == 2
    write_card(Path("card"), stacks(2, first=2), numbers=[4, 5])
    summary = batch("card")[1]
    assert (summary["fused"], summary["up_to_date"]) == (1, 2)


def test_groups_of_none_and_of_a_number(batch):
    write_card(Path("card"), stacks(4, 3))
    assert batch("card", "--group", "none", "-m", "auto")[0] == 0
    assert files(OUT) == ["card.png"]
    assert batch("card")[1]["fused"] == 2
    code, summary, _ = batch("card", "--group", "2")
    assert (code, summary["fused"]) == (1, 3)
    assert "a scene of 1, not of 2" in summary["failed"]["card-IMG_0006"]
    assert batch("card", "--group", "0")[0] == 2


def test_a_dry_run_writes_nothing(batch, capsys):
    paths = write_card(Path("card"), stacks(3, 2))
    code, plan, _ = batch("card", "--dry-run")
    assert (code, OUT.exists()) == (0, False)
    assert [list(map(Path, s["sources"])) for s in plan["scenes"]] == [paths[:3], paths[3:]]
    batch("card")
    (OUT / "card-IMG_0003.png").unlink()
    assert cli.run(["batch", "card", "-o", "out", "-m", "average", "--dry-run"]) == 0
    first, second = capsys.readouterr().out.splitlines()
    assert first.endswith("IMG_0000.png to IMG_0002.png (up to date)")
    assert second.endswith("IMG_0004.png")


def test_a_record_without_groups_is_honoured(batch):
    write_card(Path("ant"), stacks(5))
    batch("ant")
    entry = record(OUT)["ant"]
    del entry["group"]
    (OUT / "pixmeld-batch.jsonl").write_text(json.dumps(entry))
    assert batch("ant")[1]["up_to_date"] == 1


@pytest.mark.parametrize("loose", [(1,), (1, 1), (1, 1, 1, 1, 1)])
def test_loose_pictures_are_named_and_hide_no_folder(batch, loose):
    write_card(Path("shoot/ant"), stacks(2))
    write_card(Path("shoot/DCIM/bee"), stacks(2, first=1))
    write_card(Path("shoot"), stacks(*loose, first=2))
    code, _, err = batch("shoot")
    assert (code, files(OUT)) == (0, ["ant.png", "bee.png"])
    assert "passed over shoot/IMG_0000.png" in err.replace("\\", "/")


def test_a_stack_and_the_folders_in_it_are_all_scenes(batch):
    write_card(Path("ant"), stacks(2))
    write_card(Path("ant/leg"), stacks(2, first=1))
    write_card(Path("ant/label"), stacks(1, first=2))
    for _ in range(2):
        code, _, err = batch("ant", "-o", "ant/out")
        assert (code, files(Path("ant/out"))) == (0, ["ant-leg.png", "ant.png"])
        assert "label" in err


def test_earlier_results_and_foreign_files_are_named(batch):
    paths = write_card(Path("ant"), stacks(2))
    pixmeld.explain(paths, "average").save("ant/sharp.png")
    Path("ant/IMG_0002.exr").write_bytes(b"v/1\x01" + bytes(99))
    err = batch("ant")[2]
    assert len(record(OUT)["ant"]["sources"]) == 2
    assert "sharp.png" in err
    assert "IMG_0002.exr" in err


def test_files_that_each_hold_a_stack(batch):
    Path("z").mkdir()
    for name, seed in (("a", 0), ("b", 1), ("c", 1)):
        tifffile.imwrite(f"z/{name}.tif", np.uint8(stacks(5, first=seed))[..., 0])
    assert batch("z", "--group", "1")[1]["fused"] == 3
    assert [len(s["sources"]) for s in batch("z", "--dry-run")[1]["scenes"]] == [1, 2]
    assert "--group 1" in batch("z", "--dry-run")[2]


def test_the_results_of_a_card_can_be_scored(batch, capsys):
    write_card(Path("card"), stacks(2, 2))
    batch("card")
    assert cli.run(["score", "out", "--sources", "card", "--metrics", "qabf"]) == 0
    assert "card-IMG_0002" in capsys.readouterr().out
