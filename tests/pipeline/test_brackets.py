"""Brackets that look like focus stacks: narrow ones, and those shot at several distances."""

import cv2
import numpy as np
import pytest
import skimage.data
from exposure_scenes import SIDE, bracket, distances, light, room, shot, with_walker
from pictures import psnr, worst
from PIL import Image

import pixmeld

SCENE = light(skimage.data.astronaut()) * np.geomspace(0.15, 4, SIDE, dtype="f4")[:, None, None]


def grid(count=2, stops=(-2, 0, 2), scene=SCENE):
    return [frame for seen in distances(scene, count) for frame in bracket(seen, stops)]


def saved(folder, frames, stops):
    for index, (frame, stop) in enumerate(zip(frames, stops, strict=True)):
        exif = Image.Exif()
        exif.get_ifd(0x8769)[0x829A] = 2.0**stop / 60
        Image.fromarray(frame).save(folder / f"{index}.jpg", exif=exif, quality=95)
    return folder


def chosen(sources):
    return pixmeld.explain(sources).method.partition(":")[0]


@pytest.mark.parametrize("stops", [(0, -1 / 3, 1 / 3), (0, 1 / 3), np.arange(-2, 3) / 3])
def test_exif_tells_a_narrow_bracket(stops, tmp_path):
    frames = bracket(room(), stops)
    assert chosen(frames) == "focus"
    assert chosen(saved(tmp_path, frames, stops)) == "exposure"


def test_exif_tells_a_narrow_bracket_at_each_distance(tmp_path):
    stops = (0, -1 / 3, 1 / 3)
    assert "focus=true" in pixmeld.explain(saved(tmp_path, grid(2, stops), stops * 2)).method


def test_automatic_exposure_does_not_make_a_stack_a_bracket(tmp_path):
    frames = [shot(seen, 0) for seen in distances(SCENE, 3)]
    assert chosen(saved(tmp_path, frames, (0, 1 / 3, 2 / 3))) == "focus"


@pytest.mark.parametrize("count", [2, 4])
def test_a_bracket_at_each_distance_is_sharp_and_even_in_any_order(count, rng):
    frames = grid(count)
    result = pixmeld.explain(frames)
    ideal = pixmeld.fuse(bracket(SCENE), "exposure")
    assert psnr(result.image, ideal) > 34
    assert psnr(pixmeld.fuse(frames, "exposure:focus=false,deghost=false"), ideal) < 32
    assert not result.warnings
    assert f"{count} + {count} + {count} frames" in result.notes[0]
    np.testing.assert_array_equal(pixmeld.fuse(frames, result.method), result.image)
    assert worst(pixmeld.fuse(rng.permutation(frames)), result.image) <= 1
    # Each strip comes from the bracket that was focused on it.
    strips = np.array_split(result.source_map, count, axis=1)
    assert [round(np.median(strip)) // 3 for strip in strips] == list(range(count))


def test_such_frames_are_aligned_and_none_is_skipped(rng):
    def shifted(frame, x, y):
        matrix = np.float32([[1, 0, x], [0, 1, y]])
        return cv2.warpAffine(frame, matrix, (SIDE, SIDE), borderMode=cv2.BORDER_REFLECT)

    frames = rng.permutation(grid(3, (-3, 0, 2)))
    shifts = rng.integers(-4, 5, (9, 2))
    moved = [shifted(frame, *shift) for frame, shift in zip(frames, shifts, strict=True)]
    result = pixmeld.explain(moved, align="auto")
    assert not result.warnings
    assert "3 + 3 + 3 frames" in result.notes[0]
    ideal, inner = pixmeld.fuse(frames), np.s_[16:-16, 16:-16]
    assert max(psnr(result.image[inner], shifted(ideal, *shift)[inner]) for shift in shifts) > 32


def test_a_missing_frame_is_borne():
    assert "focus=true" in pixmeld.explain(grid(3)[1:]).method


def test_a_bracket_shot_twice_is_deghosted_not_stacked():
    frames = [shot(with_walker(room(), 30 * n), (-2, 0, 2)[n % 3]) for n in range(6)]
    assert "focus" not in pixmeld.explain(frames, "exposure").method


@pytest.mark.parametrize("stops", [(0, 0, 0, -6, 0, -6), (0, 0, 0, -1.2, -1.2, -1.2)])
def test_a_stack_whose_flash_failed_is_still_a_stack(stops):
    frames = [shot(seen, stop) for seen, stop in zip(distances(SCENE, 6), stops, strict=True)]
    assert "focus=true" not in pixmeld.explain(frames).method
