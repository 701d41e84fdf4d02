"""Stacks as they come: bad frames, flicker, gaps, and every type and size."""

import tracemalloc

import cv2
import numpy as np
import pytest
from focus_scenes import SHAPE, WHOLE, error, random_stack, render, rendered, slope
from numpy.testing import assert_allclose, assert_array_equal

import pixmeld
from pixmeld import io
from pixmeld.methods.tasks.focus import Focus
from pixmeld.parallel.tiles import fuse_tiles
from pixmeld.pipeline.prepare import prepare


def explain(frames, method="focus", **options):
    return pixmeld.explain(frames, method, **options)


def exposed(frame, gains):
    return np.uint8(np.clip(np.rint(frame * np.float32(gains)), 0, 255))


def with_alpha(frame, shown):
    return np.dstack([frame, np.where(shown, 255, 0).astype(np.uint8)])


@pytest.mark.parametrize(
    ("gain", "fault"),
    [(0, "too dark"), (0.05, "too dark"), (0.35, "too dark"), (3, "blown out"), (255, "blown out")],
)
@pytest.mark.parametrize("place", [0, 4])
def test_a_bad_frame_is_skipped_and_named(gain, fault, place):
    frames, _ = slope()
    good = explain(frames)
    result = explain([*frames[:place], exposed(frames[3], gain), *frames[place:]])
    assert result.warnings == (f"skipped source {place + 1}: it is {fault}",)
    assert_array_equal(result.image, good.image)
    assert_allclose(result.source_map.max(), good.source_map.max() + 1, atol=0.1)


@pytest.mark.parametrize("level", [0, 255])
def test_a_pair_with_an_empty_frame_gives_the_other(level):
    frame = slope()[0][0]
    result = explain([np.full_like(frame, level), frame])
    assert_array_equal(result.image, frame)
    assert "source 1" in result.warnings[0]


@pytest.mark.parametrize(
    "scene",
    [
        slope,
        lambda: slope("gravel"),
        lambda: random_stack("glints", 10, 12),
        lambda: random_stack("pair", 2, 4),
    ],
)
def test_defocus_is_not_taken_for_flicker(scene):
    frames, _ = scene()
    result = explain(frames)
    assert not result.warnings + result.notes
    assert_array_equal(result.image, explain(frames, "focus:deflicker=false").image)


@pytest.mark.parametrize(("ground", "speck"), [(0, 3), (0.01, 30), (1.5, 0), (0.1, 100)])
@pytest.mark.parametrize("specks", [1, 12])
def test_specks_on_black_or_white_raise_no_alarm(rng, ground, speck, specks):
    light = np.full((*SHAPE, 3), ground, np.float32)
    render.add_glints(light, rng.random((specks, 2)) * SHAPE[::-1], speck)
    frames, truth = rendered([render.Layer(light, WHOLE, 0.5)], 9, 30, 0)
    result = explain(frames)
    assert not result.warnings
    assert error(result.image, truth) < error(frames[3], truth) / 4


def test_flicker_is_matched_to_the_median_frame():
    frames, truth = slope()
    gains = [1.15, (1.06, 1, 0.92), 1, 0.9, 1, (0.97, 1, 1.05), 1]
    flickering = list(map(exposed, frames, gains))
    result = explain(flickering)
    assert "flicker" in result.notes[0]
    assert not result.warnings
    assert error(result.image, truth) < 1.1 * error(explain(frames).image, truth)
    assert error(explain(flickering, "focus:deflicker=false").image, truth) > 2 * error(
        result.image, truth
    )


@pytest.mark.parametrize("white", [4095, 65535])
def test_matching_keeps_clipped_white(white):
    frames = np.array(
        [exposed(f, g) for f, g in zip(slope()[0], [1.1, 1, 0.9] * 2 + [1], strict=True)]
    )
    frames[:, :50] = 255
    result = explain(list(np.uint16(np.rint(frames * (white / 255)))))
    assert "flicker" in result.notes[0]
    assert not result.warnings
    assert (result.image[:45] == white).all()


@pytest.mark.parametrize("level", [0, 128])
def test_a_blank_patch_in_one_frame_is_passed_over(level):
    frames, truth = slope("immunohistochemistry")
    spoilt = frames[0].copy()
    spoilt[:, 130:] = level
    result = explain([spoilt, *frames[1:]])
    assert error(result.image, truth, np.s_[:, 145:]) < 2.1


def test_confocal_slices_are_not_lost_to_their_dark_neighbours():
    truth = slope("gravel")[1]
    depth = np.indices(SHAPE)[1] // 39
    frames = [exposed(truth, np.where(depth == i, 1, 0.05)[..., None]) for i in range(5)]
    inside = abs(np.indices(SHAPE)[1] % 39 - 19) < 12
    assert error(explain(frames).image, truth, inside) < 0.5


@pytest.mark.parametrize("scale", [1, 2])
def test_no_seam_where_a_frame_ends(scale):
    frames, truth = slope()
    rows = np.indices(SHAPE)[0]
    cut = [with_alpha(f, rows >= (0, 40, 0, 60, 0, 20, 0)[i]) for i, f in enumerate(frames)]
    method = f"focus:scale={scale}"
    errors = np.float32(explain(cut, method).image[..., :3]) - truth
    assert abs(errors.mean(axis=(1, 2))).max() < 1
    without = error(explain(frames[::2], method).image, truth, np.s_[:80])
    assert error(errors, 0, np.s_[:80]) < without
    assert error(errors, 0, np.s_[90:]) < 1.1 * error(
        explain(frames, method).image, truth, np.s_[90:]
    )


@pytest.mark.parametrize("scale", [1, 2, 3])
def test_hidden_pixels_take_no_part(rng, scale):
    frames, _ = slope()
    shown = np.ones(SHAPE, bool)
    shown[30:70, 50:120] = shown[100, 100] = False
    results = []
    for filling in (0, rng.integers(0, 256, frames[3].shape, np.uint8)):
        holed = with_alpha(np.where(shown[..., None], frames[3], filling), shown)
        results.append(explain([*frames[:3], holed, *frames[4:]], f"focus:scale={scale}").image)
    assert_array_equal(*results)


def test_frames_that_do_not_overlap_are_laid_side_by_side():
    frame, left = slope()[1], np.indices(SHAPE)[1] < 90
    assert_array_equal(
        explain([with_alpha(frame, left), with_alpha(frame, ~left)]).image[..., :3], frame
    )


@pytest.mark.parametrize("scale", [1, 2])
@pytest.mark.parametrize(("dtype", "white"), [("u2", 65535), ("u2", 4095), ("f4", 1), ("f8", 1e-3)])
def test_types_fuse_alike(dtype, white, scale):
    frames, _ = random_stack("stack")
    copies = np.array(frames) * (white / 255)
    copies = np.rint(copies) if dtype == "u2" else copies
    fused = explain(list(copies.astype(dtype)), f"focus:scale={scale}").image
    difference = abs(fused * (255 / white) - explain(frames, f"focus:scale={scale}").image)
    assert np.quantile(difference, 0.999) < 1
    assert np.float32(fused.max()) <= np.float32(white)


@pytest.mark.parametrize("scale", [1, 3])
@pytest.mark.parametrize(
    "shape", [(1, 1), (1, 9, 3), (7, 1), (2, 3, 5), (33, 17, 3), (20, 70, 150)]
)
def test_copies_of_a_frame_give_that_frame(rng, shape, scale):
    frame = rng.integers(0, 65536, shape, np.uint16)
    assert_array_equal(explain([frame] * 3, f"focus:scale={scale}").image, frame)


def test_bands_share_one_decision():
    frames, truth = slope()
    fused = explain([np.dstack([f, np.zeros(SHAPE, np.uint8), f[..., 0]]) for f in frames]).image
    assert error(fused[..., :3], truth) < 2.1
    assert_array_equal(fused[..., 0], fused[..., 4])


def test_a_grey_frame_among_colour_ones():
    frames, truth = slope("gravel")
    assert error(explain([frames[0][..., 1], *frames[1:]]).image, truth) < 1.1 * error(
        explain(frames).image, truth
    )


@pytest.mark.parametrize("scale", [1, 2, 3])
def test_tiles_and_threads_change_nothing(tmp_path, scale):
    """With flicker, a black frame and a gap, which tiles must all treat alike."""
    size = (701 << scale - 1, 101)
    frames = [cv2.resize(np.tile(f, (1, 4, 1)), size) for f in slope()[0][::2]]
    frames[0] = exposed(frames[0], 1.08)
    frames[1] = with_alpha(frames[1], np.indices(size[::-1])[1] % 300 > 20)
    frames.append(np.zeros_like(frames[0]))
    method = Focus(scale=scale)
    whole = explain(frames, method)
    _, messages = fuse_tiles(prepare(frames, method), tmp_path / "out.tif", method, tile=128)
    assert len(whole.warnings) == len(whole.notes) == 1
    assert messages == whole.warnings + whole.notes
    assert abs(np.int16(io.read(tmp_path / "out.tif")) - whole.image).max() <= 1
    try:
        for count in (1, 3):
            pixmeld.set_threads(count)
            assert_array_equal(explain(frames, method).image, whole.image)
    finally:
        pixmeld.set_threads(None)


def test_memory_does_not_grow_with_the_stack(tmp_path):
    frames, _ = slope()
    paths = [tmp_path / f"{i}.bmp" for i in range(100)]
    for i, path in enumerate(paths):
        pixmeld.write(path, np.tile(frames[i % 7], (2, 2, 1)))

    def peak(count):
        tracemalloc.start()
        explain(paths[:count])
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    # The first call also makes the plan, which later ones reuse.
    explain(paths[:10])
    # A frame's name and statistics remain, but not a tenth of its pixels.
    assert (peak(100) - peak(10)) / 90 < 4 * frames[0].nbytes / 10
