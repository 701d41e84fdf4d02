"""`pixmeld.split`, and what the verbs do when they are given several scenes."""

import warnings
from itertools import chain

import cv2
import numpy as np
import pytest
import tifffile
from cards import (
    SHAPE,
    blurred,
    exif_with_thumbnail,
    exposed,
    focus_stack,
    texture,
    view,
    write_card,
)
from PIL import Image

import pixmeld
from pixmeld import io
from pixmeld.io.capture import embedded_thumbnail
from pixmeld.io.formats.jpeg import JpegSource

BRACKET = [0, -2, 2]


def sizes(sources):
    return [len(scene) for scene in pixmeld.split(sources)]


def stacks(*counts):
    return [frame for seed, n in enumerate(counts) for frame in focus_stack(view(seed), n)]


@pytest.mark.parametrize("counts", [(4, 4, 4), (2, 2), (2, 7, 3, 2), (9,)])
def test_stacks_come_apart(tmp_path, counts):
    paths = write_card(tmp_path, stacks(*counts))
    scenes = pixmeld.split(tmp_path)
    assert tuple(map(len, scenes)) == counts
    assert list(chain(*scenes)) == paths


def test_brackets_come_apart_without_exif(tmp_path):
    write_card(tmp_path, [exposed(view(seed), stops) for seed in range(3) for stops in BRACKET])
    assert sizes(tmp_path) == [3, 3, 3]


def test_subjects_before_one_backdrop_come_apart(tmp_path):
    frames = []
    for seed in range(3):
        image = view(9)
        image[25:-25, 40:-40] = view(seed)[25:-25, 40:-40]
        frames += focus_stack(image, 5)
    assert sizes(write_card(tmp_path, frames)) == [5, 5, 5]


def test_pairs_of_two_sensors_come_apart(tmp_path):
    frames = [f for seed in range(3) for f in (255 - view(seed).mean(axis=2), view(seed))]
    assert sizes(write_card(tmp_path, frames)) == [2, 2, 2]


def test_sensors_that_look_unrelated_stay_together(tmp_path):
    assert sizes(write_card(tmp_path, [view(seed)[..., 0] for seed in range(4)])) == [4]


@pytest.mark.parametrize("depth_of_field", [1.2, 4])
def test_a_stack_whose_look_changes_altogether_stays_whole(tmp_path, rng, depth_of_field):
    """Three unrelated layers come and go, with only noise between them if the field is shallow."""
    layers = {depth: np.maximum(texture(rng, 3), 0) * 70 for depth in (3, 14, 25)}
    frames = [
        sum(v * np.exp(-(((z - depth) / depth_of_field) ** 2) / 2) for depth, v in layers.items())
        + rng.normal(10, 2, SHAPE)
        for z in range(29)
    ]
    assert sizes(write_card(tmp_path, frames)) == [29]


def test_a_stack_that_starts_as_a_blur_stays_whole(tmp_path, rng):
    frames = [
        blurred(view(0), 2.5 * abs(z - 12)) + rng.normal(0, 2, (*SHAPE, 1)) for z in range(16)
    ]
    assert sizes(write_card(tmp_path, frames)) == [16]


@pytest.mark.parametrize("count", [8, 12])
def test_a_stack_in_coarse_steps_stays_whole(tmp_path, rng, count):
    layers = [(texture(rng, 2), depth) for depth in np.linspace(0, count - 1, 5)]
    frames = [
        120 + sum(30 * blurred(layer, min(25, 9 * abs(z - depth))) for layer, depth in layers)
        for z in range(count)
    ]
    assert sizes(write_card(tmp_path, frames)) == [count]


def test_a_knock_to_the_camera_does_not_cut_a_stack(tmp_path):
    frames = stacks(8)
    knock = cv2.getRotationMatrix2D((60, 40), 6, 1)
    frames[4:] = [cv2.warpAffine(f, knock, SHAPE[::-1], borderMode=2) for f in frames[4:]]
    assert sizes(write_card(tmp_path, frames)) == [8]


@pytest.mark.parametrize("at", [0, 3, 6])
@pytest.mark.parametrize("stray", [view(7), np.zeros((*SHAPE, 3))], ids=["other", "black"])
def test_a_stray_frame_makes_no_scene(tmp_path, at, stray):
    frames = stacks(6)
    frames.insert(at, stray)
    assert sizes(write_card(tmp_path, frames)) == [7]
    with pytest.warns(pixmeld.PixmeldWarning) as told:
        pixmeld.fuse(tmp_path, align="auto")
    assert not any("scenes" in str(warning.message) for warning in told)


def test_a_snapshot_between_scenes_joins_neither(tmp_path):
    frames = stacks(3, 3)
    frames.insert(3, view(7))
    assert sizes(write_card(tmp_path, frames)) == [3, 1, 3]


@pytest.mark.parametrize(("interval", "expected"), [(90, [3, 3, 3]), (10, [3, 3, 3]), (3, [9])])
def test_brackets_of_one_view_come_apart_at_pauses(tmp_path, interval, expected):
    seconds = [interval * n + k for n in range(3) for k in range(3)]
    frames = [exposed(view(0), stops) for stops in BRACKET] * 3
    assert sizes(write_card(tmp_path, frames, seconds, BRACKET * 3, "jpg")) == expected


@pytest.mark.parametrize("interval", [3, 15, 90])
def test_a_bracket_at_each_distance_of_focus_stays_whole(tmp_path, interval):
    frames = [exposed(frame, stops) for frame in stacks(4) for stops in BRACKET]
    seconds = [interval * n + k for n in range(4) for k in range(3)]
    assert sizes(write_card(tmp_path, frames, seconds, BRACKET * 4, "jpg")) == [12]


def test_a_pause_cuts_a_stack_only_if_it_starts_again(tmp_path):
    seconds = [2 * n + 200 * (n >= 5) for n in range(10)]
    assert sizes(write_card(tmp_path / "battery", stacks(10), seconds, suffix="jpg")) == [10]
    assert sizes(write_card(tmp_path / "again", stacks(5) * 2, seconds, suffix="jpg")) == [5, 5]


def test_a_counter_that_starts_again_cuts_no_stack(tmp_path):
    numbers = [9994, 9995, 9996, 9997, 9998, 9999, 1, 2]
    paths = write_card(tmp_path, stacks(4, 4), list(range(8)), suffix="jpg", numbers=numbers)
    assert pixmeld.split(tmp_path) == [paths[:4], paths[4:]]


def test_a_broken_file_stays_with_its_scene(tmp_path):
    paths = write_card(tmp_path, stacks(4, 4))
    paths[1].write_bytes(b"")
    paths[5].write_bytes(paths[5].read_bytes()[:2000])
    assert pixmeld.split(paths) == [paths[:4], paths[4:]]


def test_files_that_each_hold_a_stack(tmp_path):
    for seed in range(3):
        tifffile.imwrite(tmp_path / f"{seed}.tif", np.uint8(focus_stack(view(seed), 5))[..., 0])
    assert sizes(tmp_path) == [1, 1, 1]


@pytest.mark.parametrize("given", [3, [np.zeros((4, 4))], None])
def test_split_takes_only_paths(given):
    with pytest.raises(pixmeld.PixmeldError, match="list of paths"):
        pixmeld.split(given)


def test_thumbnails_spare_the_decoding(tmp_path, monkeypatch):
    for index, frame in enumerate(np.uint8(stacks(3, 3))):
        exif = exif_with_thumbnail(cv2.resize(frame, (160, 120)))
        Image.fromarray(frame).save(tmp_path / f"{index}.jpg", exif=exif)
    for name in ("decode", "decode_reduced"):
        monkeypatch.setattr(JpegSource, name, None)
    assert sizes(tmp_path) == [3, 3]


def test_a_thumbnail_is_turned_upright_and_loses_its_bars(tmp_path):
    picture = np.uint8(blurred(view(0, (200, 320)), 3))
    small = np.pad(cv2.resize(picture, (160, 100)), ((10, 10), (0, 0), (0, 0)))
    path = tmp_path / "a.jpg"
    Image.fromarray(picture).save(path, exif=exif_with_thumbnail(small, orientation=6))
    found = embedded_thumbnail(io.open_image(path)).pixels
    assert np.abs(found - cv2.resize(pixmeld.read(path), (100, 160)).astype(int)).mean() < 4
    Image.fromarray(picture).save(path, exif=exif_with_thumbnail(small)[:-900])
    assert embedded_thumbnail(io.open_image(path)) is None


def test_auto_stops_and_everything_else_warns(tmp_path):
    write_card(tmp_path, stacks(3, 3, 2))
    with pytest.raises(pixmeld.PixmeldError, match=r"3 scenes.*IMG_0003.*batch"):
        pixmeld.fuse(tmp_path)
    with pytest.warns(pixmeld.PixmeldWarning, match="3 scenes"):
        pixmeld.fuse(tmp_path, "average")
    assert any("3 scenes" in text for text in pixmeld.align(tmp_path, "none").warnings)


def test_arrays_loops_and_scores_are_taken_on_trust(tmp_path):
    paths = write_card(tmp_path, stacks(2, 2))
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        fused = pixmeld.fuse([pixmeld.read(path) for path in paths])
        pixmeld.Fuser()(paths)
        pixmeld.score(fused, paths, metrics="entropy")
    assert not any("scenes" in str(warning.message) for warning in told)


@pytest.mark.parametrize("name", ["bead", "mitochondria"])
def test_real_slices_in_files_of_their_own_stay_whole(external, tmp_path, name):
    slices = tifffile.imread(external / f"data/fluorescence/{name}.tif")
    for number, pixels in enumerate(slices):
        tifffile.imwrite(tmp_path / f"{number}.tif", pixels)
    assert sizes(tmp_path) == [len(slices)]


def test_real_scenes_stay_whole_and_come_apart(external):
    patterns = ("stacks/*", "focus/stacks/*", "brackets/moving/*", "brackets/still/*")
    folders = [
        folder for pattern in patterns for folder in sorted(external.glob(f"data/{pattern}"))
    ]
    scenes = [io.list_images(folder) for folder in folders]
    for scene in [*scenes, io.list_images(external / "data/pan/landsat8")]:
        assert pixmeld.split(scene) == [scene]
    assert pixmeld.split(list(chain(*scenes))) == scenes
