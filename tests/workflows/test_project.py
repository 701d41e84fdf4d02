import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from pictures import EXAMPLES, worst
from skimage import data
from studio_tools import STROKE, distance_from, frames_of, replayed, write_card

import pixmeld
from pixmeld import cli
from pixmeld.workflows import project as project_file

FROZEN = Path(__file__).with_name("version-1.pixmeld.json")
FRAMES = np.array(frames_of(data.astronaut()), float)


@pytest.fixture
def saved(tmp_path, monkeypatch):
    """The frozen sample, in its place beside its sources."""
    monkeypatch.chdir(tmp_path)
    write_card(Path("card"), [data.astronaut])
    Path("work").mkdir()
    return Path(shutil.copy(FROZEN, "work/a.pixmeld.json"))


def written(sources, **fields):
    document = {"format": "pixmeld-project", "version": 1, "sources": list(map(str, sources))}
    Path("b.pixmeld.json").write_text(json.dumps(document | fields))
    return "b.pixmeld.json"


def test_version_1_keeps_its_meaning(saved):
    image = np.zeros((240, 320, 3))
    image[20:220, 10:310] = replayed(saved, "out.tif") / 257
    below, other = FRAMES[:3].mean(axis=0), FRAMES[2:].mean(axis=0)
    for window, expected in [
        (np.s_[45:75, 40:125], FRAMES[3]),
        (np.s_[45:75, 145:175], below),
        (np.s_[145:175, 40:280], (below + other) / 2),
        (np.s_[85:138, 10:125], below),
    ]:
        assert worst(image[window], expected[window]) < 0.01


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_what_is_read_is_written_again(saved, encoding):
    saved.write_text(FROZEN.read_text().replace("\n", "\r\n"), encoding)
    assert project_file.dump(project_file.load(saved), saved.parent) == FROZEN.read_text()


def test_a_result_that_is_only_painted_from_is_written_too(saved):
    project = project_file.load(saved)
    saved.write_text(project_file.dump(replace(project, results=()), saved.parent))
    assert project_file.load(saved) == project


@pytest.mark.parametrize("scene", ["focus", "thermal", "exposure"])
def test_an_untouched_project_gives_the_plain_commands_picture(tmp_path, monkeypatch, scene):
    monkeypatch.chdir(tmp_path)
    project = written(sorted((EXAMPLES / scene).iterdir()))
    np.testing.assert_array_equal(replayed(project, "a.tif"), replayed(EXAMPLES / scene, "b.tif"))


def test_a_stroke_lays_the_aligned_frame(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sources = sorted((EXAMPLES / "focus").iterdir())
    image = replayed(written(sources, without=[4], strokes=[STROKE | {"frame": 4}]), "a.png")
    core = distance_from(STROKE["path"], image.shape[:2]) < 9
    assert worst(image[core], pixmeld.read(sources[4])[: len(core), : core.shape[1]][core]) > 3
    np.testing.assert_array_equal(image[core], pixmeld.align(sources)[4][core])
    assert "without aligning" not in capsys.readouterr().err


def test_alpha_and_the_source_map_are_cropped_with_the_picture(saved):
    alpha = np.broadcast_to(np.arange(320) // 2 + 90, (240, 320))
    pages = [np.dstack([frame, alpha]).astype(np.uint8) for frame in FRAMES]
    tifffile.imwrite("pages.tif", np.array(pages), photometric="rgb", extrasamples=["unassalpha"])
    outputs = []
    for crop in (None, [30, 40, 100, 90]):
        strokes = [STROKE | {"frame": 3}]
        project = written(["pages.tif"], method="focus", strokes=strokes, export={"crop": crop})
        assert cli.run(["fuse", project, "-o", "a.png", "--source-map", "map.png"]) == 0
        outputs.append([pixmeld.read("a.png"), pixmeld.read("map.png")])
    assert outputs[1][0].shape == (90, 100, 4)
    for whole, cropped in zip(*outputs, strict=True):
        np.testing.assert_array_equal(cropped, whole[40:130, 30:130])


def test_strokes_for_another_size_get_a_warning(saved, capsys):
    saved.write_text(FROZEN.read_text().replace("[320, 240]", "[300, 240]"))
    replayed(saved, "a.png")
    assert "painted on a result of 300×240, but this one is 320×240" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "of version 2; this pixmeld reads version 1"),
        ('"version": 1,', "", '"version" must be a whole number'),
        ("pixmeld-project", "pixmeld-alignment", "not a project file"),
        ('"hidden": false,', '"hidden": false', "is not JSON"),
        ('"hidden"', '"align"', "gives 'align' twice"),
        ('"strokes"', '"stroke"', "unknown field 'stroke'; did you mean 'strokes'"),
        ('"average"', '"avarage"', "did you mean 'average'"),
        ('"align": "none"', '"align": "../rig.json"', "unknown alignment mode"),
        ('"radius": 30', '"radius": NaN', 'in stroke 3, "radius" must be a number from 0.5'),
        ('"opacity": 0.5', '"opacity": "0,5"', 'in stroke 2, "opacity" must be a number'),
        ("[[160, 60]]", "[]", '"path" must have from 1'),
        ("[[160, 60]]", "[[160]]", "a list of 2 numbers"),
        ('"result": 0', '"result": 1', '"result" must be a whole number from 0 to 0'),
        ('"erase": true', '"erase": true, "frame": 1', "give one of"),
        ('"frame": 3', '"frame": 4', "names frame 4, but its frames are 0 to 3"),
        ("[3]", "[0, 1, 2]", "at least two frames"),
        ("300, 200]", "311, 200]", "reaches beyond the result"),
        ("../card/2.png", "../card/*.png", "*.png is missing"),
        ("../card/2.png", "../card", "card is missing"),
    ],
)
def test_a_bad_file_is_refused_by_name(saved, capsys, old, new, message):
    saved.write_text(FROZEN.read_text().replace(old, new, 1))
    assert cli.run(["fuse", str(saved), "-o", "out.png"]) == 1
    error = capsys.readouterr().err
    assert message in error
    assert "a.pixmeld.json" in error
    assert not Path("out.png").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-m", "focus", "-o", "a.png"], "--method cannot be given with a project"),
        (["card/1.png", "-o", "a.png"], "a project file must be the only source"),
        (["-o", "card/1.png"], "is also a source"),
    ],
)
def test_mistakes_on_the_command_line(saved, capsys, arguments, message):
    assert cli.run(["fuse", str(saved), *arguments]) != 0
    assert message in capsys.readouterr().err
