import csv
import json
from pathlib import Path

import numpy as np
import pytest

import pixmeld
from pixmeld import cli, metrics

NAMES = ["2", "10", "=1+1"]


@pytest.fixture
def images(tmp_path, monkeypatch, rng):
    """By scene, a result and its two sources; on disk in both layouts."""
    monkeypatch.chdir(tmp_path)
    found = {}
    for name in NAMES:
        a, b = rng.integers(0, 256, (2, 48, 50), np.uint8)
        found[name] = np.maximum(a, b), a, b
        files = {f"out/{name}.png": found[name][0], f"x/{name}.png": a, f"y/{name}.tif": b}
        for path, image in (files | {f"all/{name}/a.png": a, f"all/{name}/b.png": b}).items():
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            pixmeld.write(path, image)
    return found


@pytest.fixture
def score(capsys):
    return lambda line: (cli.run(["score", *line.split()]), *capsys.readouterr())


@pytest.mark.parametrize(
    "sources", ["--sources x/2.png y/2.tif", "--sources=x/2.png y/2.tif", "--sources all/2"]
)
def test_json_is_one_object_of_values(images, score, sources):
    fused, *arrays = images["2"]
    code, out, err = score(f"out/2.png {sources} --reference x/2.png --json")
    assert (code, err) == (0, "")
    assert json.loads(out) == metrics.score(fused, arrays, reference=arrays[0])
    assert json.loads(out) == pixmeld.score(
        "out/2.png", ["x/2.png", arrays[1]], reference="x/2.png"
    )


def test_values_that_json_lacks_are_null_with_a_reason(images, score):
    _, out, err = score("x/2.png --sources all/2 --reference x/2.png --metrics scd,psnr --json")
    assert json.loads(out) == {"scd": None, "psnr": None}
    assert "no scd: x/2.png adds nothing" in err
    assert "psnr is infinite" in err


def test_the_tables(images, score):
    fused, *sources = images["2"]
    rows = score("out/2.png --sources all/2 --metrics qcv")[1].splitlines()
    assert rows[1].split()[::2] == ["qcv", "lower"]
    assert float(rows[1].split()[1]) == pytest.approx(metrics.qcv(fused, sources), rel=1e-3)
    rows = score("out --sources x y --metrics mi,std")[1].splitlines()
    assert [row.split()[0] for row in rows] == ["scene", *NAMES, "mean"]
    assert [row.split()[0] for row in score("--list")[1].splitlines()] == list(metrics.METRICS)


@pytest.mark.parametrize("sources", ["x y", "all", "all/2 all/10 all/=1+1"])
def test_folders_give_a_row_per_scene_and_the_mean(images, score, sources):
    code, out, _ = score(f"out --sources {sources} --reference x --metrics qabf,psnr --csv")
    heading, *rows = csv.reader(out.splitlines())
    assert (code, heading) == (0, ["scene", "qabf", "psnr"])
    assert [row[0] for row in rows] == ["2", "10", "'=1+1", "mean"]
    expected = [[metrics.qabf(f, s), metrics.psnr(f, reference=s[0])] for f, *s in images.values()]
    values = np.array([row[1:] for row in rows], float)
    np.testing.assert_allclose(values, [*expected, np.mean(expected, axis=0)])


def test_scenes_that_cannot_be_scored_are_named(images, score):
    Path("y/10.tif").unlink()
    Path("out/=1+1.png").unlink()
    code, out, err = score("out --sources x y --metrics mi --json")
    found = json.loads(out)
    assert (code, found["failed"]) == (1, {"10": "y has no image named 10"})
    assert found["scenes"] == {"2": found["mean"]}
    assert "no result for 1 of 3 scenes" in err


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("none.png", 1, "none.png"),
        ("out/2.png --metrics entropi", 2, "did you mean 'entropy'"),
        ("out/2.png --json --csv", 2, "not both"),
        ("out --sources x/2.png y/2.tif", 1, "is not a folder"),
        ("all/2 --sources x y", 1, "has the name of any source"),
    ],
)
def test_mistakes(images, score, line, code, message):
    found, out, err = score(line)
    assert (found, out) == (code, "")
    assert message in err
