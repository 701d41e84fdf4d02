"""What the studio does, asked over HTTP as the page asks."""

import json
import shlex
import shutil
import subprocess
import sys

import imagecodecs
import numpy as np
import pytest
import tifffile
from pictures import EXAMPLES, worst
from skimage import data
from studio_tools import STROKE, Client, frames_of, replayed, studio_on, write_card, write_plain

import pixmeld
from pixmeld import cli, registration
from pixmeld.methods.registry import NAMES
from pixmeld.studio import workbench


@pytest.fixture
def card(tmp_path):
    return write_card(tmp_path / "card", [data.astronaut])


def rows(client):
    return [(row["name"], len(row["files"]), row["strokes"]) for row in client.settled()["scenes"]]


def test_each_sample_is_a_scene_and_its_command_makes_its_export(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with studio_on(EXAMPLES, tmp_path / "out") as client:
        found = {row["name"]: row["kind"] for row in client.state()["scenes"]}
        assert found == {"exposure": "exposure", "focus": "focus", "thermal": "multimodal"}
        assert not (tmp_path / "out").exists()
        client.request("POST", "/api/all/fuse-all")
        for row in client.settled()["scenes"]:
            exported = pixmeld.read(tmp_path / "out" / row["exported"][0])
            *words, _ = shlex.split(client.state(row["id"])["scene"]["command"])
            assert words[2] == str(EXAMPLES / row["name"])
            assert cli.run([*words[1:], "plain.tif"]) == 0
            np.testing.assert_array_equal(pixmeld.read("plain.tif"), exported)


def test_unticking_fuses_again_without_aligning_again(card, monkeypatch):
    calls, estimate = [], registration.estimate
    monkeypatch.setattr(registration, "estimate", lambda *a: calls.append(1) or estimate(*a))
    with studio_on(card) as client:
        first = client.act(1, "fuse")
        assert all(0.15 < frame["share"] < 0.35 for frame in first["frames"])
        assert json.loads(client.request("GET", "/api/scenes/1/origin/200/120").body) == {
            "frame": 2
        }
        second = client.act(1, "recipe", without=[2])
        assert second["frames"][2]["share"] == 0
        assert [result["detail"] for result in second["results"]] == ["all frames", "without 3"]
        assert b"at least two frames" in client.post(1, "recipe", without=[0, 1, 2]).body
        client.act(1, "option", key="scale", value="2")
        assert client.act(1, "recipe", method="dwt")["error"] is None
    assert len(calls) == 1


def test_a_dark_frame_is_marked_in_the_list(card):
    write_plain(card / "2.png", pixmeld.read(card / "2.png") // 20)
    with studio_on(card) as client:
        frame = client.act(1, "recipe", method="focus")["frames"][1]
        assert (frame["skipped"], frame["warnings"]) == (True, ["too dark"])
        assert client.post(1, "stroke", frame=1, **STROKE).status == 400


def test_the_form_has_every_method_and_takes_back_what_it_shows(card):
    with studio_on(card) as client:
        catalog = json.loads(client.request("GET", "/api/catalog").body)
        assert [method["name"] for method in catalog["methods"]] == list(NAMES)
        for name in NAMES:
            client.post(1, "recipe", method=name)
            for option in client.state(1)["scene"]["options"][:3]:
                assert client.post(1, "option", key=option["key"], value=option["value"])[0] == 200
            assert name == "auto" or client.state(1)["scene"]["method"] == name
        client.post(1, "recipe", method="dwt")
        answer = client.post(1, "option", key="levels", value="99")
        assert answer.body == b"levels must be a whole number from 1 to 16, not 99"


def test_the_tiles_show_the_export_as_strokes_come_and_go(card, monkeypatch):
    # Then a result that is not in use is dropped, and must be fused again to be painted from.
    monkeypatch.setattr(workbench, "RESULT_BYTES", 0)
    with studio_on(card) as client:
        slab = client.act(1, "recipe", without=[0, 1])["result"]
        scene = client.act(1, "recipe", without=[])
        assert [result["ready"] for result in scene["results"]] == [False, True]
        seen = [client.tile(1, "retouched", scene["result"])]
        for source in ({"result": slab}, {"frame": 1, "radius": 9}, {"erase": True, "radius": 4}):
            client.act(1, "stroke", **(STROKE | source))
            seen.append(client.tile(1, "retouched", scene["result"]))
            assert worst(*seen[-2:]) > 10
        for action, expected in (("undo", 2), ("undo", 1), ("redo", 2), ("export", 2)):
            client.act(1, action)
            shown = client.tile(1, "retouched", scene["result"])
            np.testing.assert_array_equal(shown, seen[expected])
    np.testing.assert_array_equal(pixmeld.read(card / "pixmeld/card.tif"), shown)
    np.testing.assert_array_equal(
        replayed(card / "pixmeld/card.pixmeld.json", card / "a.png"), shown
    )


def test_tiles_have_true_pixels_and_the_files_profile(tmp_path, rng):
    profile = imagecodecs.cms_profile("adobergb")
    frame = rng.integers(0, 256, (600, 1100, 3), np.uint8)
    for name in "ab":
        tifffile.imwrite(tmp_path / f"{name}.tif", frame, iccprofile=profile)
    with studio_on(tmp_path) as client:
        result = client.act(1, "recipe", method="average")["result"]
        for layer in (("frame", 1), ("original", 0), ("result", result)):
            np.testing.assert_array_equal(client.tile(1, *layer, "0/2/1"), frame[512:, 1024:])
            halved = frame[:, 1024:].reshape(300, 2, 38, 2, 3).mean(axis=(1, 3))
            assert worst(client.tile(1, *layer, "1/1/0"), halved) <= 0.5
            tile = client.request("GET", "/tiles/1/{}/{}/0/0/0".format(*layer)).body
            (tmp_path / "tile.png").write_bytes(tile)
            assert pixmeld.io.open_image(tmp_path / "tile.png").metadata.icc == profile


def test_twelve_bits_are_shown_brighter_but_painted_as_they_are(tmp_path):
    frames = np.array(frames_of(data.astronaut()), np.uint16)[..., 1] * 16
    tifffile.imwrite(tmp_path / "z.tif", frames, photometric="minisblack")
    with studio_on(tmp_path) as client:
        client.act(1, "alignment", align="none")
        assert worst(client.tile(1, "frame", 3), frames[3] / 16) < 6
        client.act(1, "stroke", frame=3, **STROKE)
        [name] = client.act(1, "export")["exported"]
    core = np.s_[115:125, 125:135]
    np.testing.assert_array_equal(pixmeld.read(tmp_path / "pixmeld" / name)[core], frames[3][core])


@pytest.mark.parametrize("color", [None, "independent"])
def test_a_frame_that_flickers_is_painted_and_previewed_in_the_results_tones(card, color):
    true = pixmeld.read(card / "2.png")
    write_plain(card / "2.png", np.rint(true * [0.9, 0.92, 0.95]).astype(np.uint8))
    with studio_on(card) as client:
        result = client.act(1, "recipe", color=color)["result"]
        client.act(1, "stroke", frame=1, **STROKE)
        core = np.s_[115:125, 115:145]
        painted = client.tile(1, "retouched", result)[core]
        assert worst(client.tile(1, "paint", f"{result}-1")[core], painted) <= 1
        assert (
            worst(painted, true[core])
            < 4
            < 10
            < worst(client.tile(1, "frame", 1)[core], true[core])
        )


def test_splitting_and_joining_last_and_lose_no_stroke(card):
    with studio_on(card) as client:
        client.act(1, "fuse")
        client.act(1, "stroke", frame=0, **STROKE)
        client.act(1, "split", before=2)
        assert rows(client) == [("card-1", 2, 0), ("card-3", 2, 0)]
    with studio_on(card) as client:
        assert rows(client) == [("card-1", 2, 0), ("card-3", 2, 0)]
        client.act(client.state()["scenes"][0]["id"], "join")
        assert rows(client) == [("card", 4, 1)]
    moved = shutil.move(card, card.with_name("moved"))
    with studio_on(moved) as client:
        assert rows(client) == [("card", 4, 1)]


def test_an_export_does_not_destroy_a_picture_that_was_edited(card):
    with studio_on(card) as client:
        client.act(1, "export-settings", suffix=".png")
        for _ in range(2):
            assert client.act(1, "export")["exportMessages"] == []
        edited = 255 - pixmeld.read(card / "pixmeld/card.png")
        write_plain(card / "pixmeld/card.png", edited)
        assert "card.png.~1~" in client.act(1, "export")["exportMessages"][0]
    np.testing.assert_array_equal(pixmeld.read(card / "pixmeld/card.png.~1~"), edited)


def test_an_earlier_result_among_the_frames_is_no_frame(card):
    replayed(card, card / "sharp.png")
    with studio_on(card) as client:
        assert rows(client) == [("card", 4, 0)]


def test_two_studios_do_not_overwrite_each_others_strokes(card):
    with studio_on(card) as first, studio_on(card) as second:
        first.act(1, "fuse")
        first.act(1, "stroke", frame=0, **STROKE)
        assert b"changed by another program" in second.post(1, "recipe", method="dwt").body


def test_killing_the_command_loses_no_stroke(card):
    command = [sys.executable, "-m", "pixmeld", "studio", "--no-browser"]
    with subprocess.Popen(command, cwd=card, stdout=subprocess.PIPE, text=True) as process:
        try:
            client = Client(process.stdout.readline().strip())
            client.settled()
            client.act(1, "fuse")
            assert client.post(1, "stroke", frame=0, **STROKE).status == 200
        finally:
            process.kill()
    with studio_on(card) as client:
        assert rows(client) == [("card", 4, 1)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere"], "nowhere does not exist"),
        (["1.png"], "is not a folder"),
        (["-o", "1.png/out"], "name another folder with -o"),
    ],
)
def test_mistakes_on_the_command_line(card, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(card)
    assert cli.run(["studio", "--no-browser", *arguments]) == 1
    assert message in capsys.readouterr().err
