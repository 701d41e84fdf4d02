"""What needs the whole stack in view: darkness, movement, plain grounds, flicker and depth."""

import sys
from pathlib import Path

import numpy as np
import pytest
from focus_scenes import SHAPE, WHOLE, blurred, error, flat, noisy, render, rendered, slope, texture
from numpy.testing import assert_allclose

import pixmeld
from pixmeld import io
from pixmeld.methods.tasks.focus import Focus
from pixmeld.parallel.tiles import fuse_tiles
from pixmeld.pipeline.job import Job
from pixmeld.pipeline.prepare import prepare

ROWS, COLUMNS = np.indices(SHAPE)


def fuse(frames):
    return pixmeld.fuse(frames, "focus")


@pytest.mark.parametrize("level", [150, 250])
def test_a_blurred_dark_frame_does_not_beat_a_sharp_pale_one(rng, level):
    strip = abs(COLUMNS - 96) < 40
    truth = np.where(strip, level + 2 * texture(rng, 2), 40 + 10 * texture(rng, 1.5))
    frames = noisy([blurred(truth, sigma) for sigma in (40, 25, 12, 4, 0, 4)], rng)
    assert error(fuse(frames), truth, strip) < 2


def test_a_bright_field_gets_no_dark_aura():
    subject = render.Layer(render.photograph("gravel", SHAPE) / 3, np.float32(COLUMNS > 96), 0.0)
    frames, truth = rendered([render.Layer(flat(0.8), WHOLE, 0.0), subject], 9, 60)
    assert abs(blurred(np.float32(fuse(frames)) - truth, 2)[:, :94]).max() < 4


@pytest.mark.parametrize(("level", "behind"), [(190, 50), (245, 50), (40, 170)])
def test_a_sharp_subject_that_moved_is_kept_whole_and_once(rng, level, behind):
    ground, skin = behind + 12 * texture(rng, 1), level + 4 * texture(rng, 1)
    here, there = (np.hypot((COLUMNS - x) / 25, (ROWS - 80) / 60) < 1 for x in (85, 105))
    cover = blurred(there, 3)
    frames = [np.where(here, skin, blurred(ground, 3)), cover * level + (1 - cover) * ground]
    is_subject = abs(np.float32(fuse(noisy(frames, rng))) - level) < 40
    assert is_subject[here].mean() > 0.99
    assert is_subject[there & ~here].mean() < 0.05


def test_a_plain_ground_whose_tone_drifts_is_not_mottled(rng):
    """The grain is a camera's, in clumps, so that it could pass for coarse detail."""
    shading = 10 * np.cos(COLUMNS / 60)
    frames = noisy([150 + k * shading + texture(rng, 1) for k in (-1, 0, 1)], rng, 0.5)
    assert blurred(np.float32(fuse(frames)) - 150, 3).std() < 0.85


def test_fluorescence_gets_no_specks_and_keeps_its_peaks(rng):
    beads = np.zeros(SHAPE)
    beads[40::80, 48::96] = 40000
    read_noise = np.where(rng.random(SHAPE) < 0.01, 9, 2)
    light = [blurred(beads, 2 + abs(z) / 2) + 8 for z in range(-10, 11)]
    frames = np.uint16([100 + rng.poisson(each) + rng.normal(0, read_noise) for each in light])
    fused, ground = fuse(list(frames)), np.max(light, axis=0) < 9
    assert np.mean(abs(fused[ground] - 108.0) > 7) < 0.002
    assert (fused[beads > 0] > 0.93 * frames[10][beads > 0]).all()


def test_deflicker_leaves_what_the_frames_agree_on(rng):
    room = (1 + 0.12 * texture(rng, 1) + 0.1 * texture(rng, 12))[..., None] * (55, 35, 28)
    cup = (np.hypot(COLUMNS - 96, ROWS - 80) < 40)[..., None]
    frames = [np.where(cup, 205, blurred(room, 3)), np.where(cup, 205, room * (1.3, 1.4, 1.1))]
    result = pixmeld.explain(noisy(frames, rng), "focus")
    assert "flicker" in result.notes[0]
    assert_allclose(result.image[60:100, 76:116].mean(axis=(0, 1)), 205, atol=1)
    # The room is still matched, to halfway between the frames.
    assert_allclose(
        result.image[:25].mean((0, 1)) / room[:25].mean((0, 1)), [1.14, 1.18, 1.05], 0.03
    )


def test_depth_is_smooth_on_surfaces_and_sharp_at_outlines():
    disc = np.hypot(ROWS - 80, COLUMNS - 96) < 45
    far = 0.6 + 0.4 * COLUMNS / SHAPE[1]
    layers = [
        render.Layer(render.photograph("gravel", SHAPE), WHOLE, far),
        render.Layer(render.photograph("immunohistochemistry", SHAPE), np.float32(disc), 0.125),
    ]
    depth = pixmeld.explain(rendered(layers, 9, 8)[0], "focus").source_map
    from_outline = abs(np.hypot(ROWS - 80, COLUMNS - 96) - 45)
    errors = abs(depth - 8 * np.where(disc, 0.125, far))
    assert np.quantile(errors[from_outline > 4], 0.98) < 0.25
    assert abs(np.diff(depth, axis=0))[from_outline[1:] > 10].max() < 0.04


@pytest.mark.parametrize("scale", [1, 2])
def test_depth_is_filled_in_where_confidence_is_low(scale):
    light = np.where((ROWS < 100)[..., None], 0.3, render.photograph("gravel", SHAPE))
    frames, _ = rendered([render.Layer(np.float32(light), WHOLE, 0.25)], 9, 12)
    result = pixmeld.explain(frames, f"focus:scale={scale}")
    assert result.confidence.shape == SHAPE
    assert 0 <= result.confidence.min() <= result.confidence[:80].max() < 0.13
    assert 0.7 < np.quantile(result.confidence[105:], 0.05) <= result.confidence.max() <= 1
    assert abs(result.source_map - 2).max() < 0.05


def test_other_methods_have_no_confidence():
    assert pixmeld.explain(slope()[0], "laplacian-pyramid").confidence is None


def test_tiles_agree_where_the_guide_comes_from_reduced_decoding(tmp_path):
    """Nine frames, too many to serve as their own previews, with sides that do not halve evenly."""
    paths = [tmp_path / f"{i}.jpg" for i in range(9)]
    for path, frame in zip(paths, slope("coffee", 9)[0], strict=True):
        pixmeld.write(path, np.tile(frame, (3, 5, 1))[:333, :931])
    stack = prepare(paths, Focus())
    job = Job.prepare(stack, Focus())
    assert job.statistics[0].guide.level == 2
    whole = job.run(stack, want_map=True)
    depth = tmp_path / "depth.tif", np.float32
    fuse_tiles(stack, tmp_path / "out.tif", Focus(), tile=256, source_map=depth)
    assert abs(np.int16(io.read(tmp_path / "out.tif")) - whole.image).max() <= 1
    assert_allclose(io.read(depth[0]), whole.source_map, atol=0.01)


def test_a_frame_far_larger_than_its_windows_fuses_without_a_guide(monkeypatch):
    monkeypatch.setattr("pixmeld.core.sampling.needed_reduction", lambda _: 8)
    frames, truth = slope("gravel", 9)
    stack = prepare(frames, Focus())
    job = Job.prepare(stack, Focus())
    assert job.statistics[0].guide is None
    assert error(job.run(stack, want_map=True).image, truth) < 4


def test_the_fit_lowers_its_loss(monkeypatch):
    monkeypatch.setattr(sys, "path", [str(Path(__file__).parents[3] / "benchmarks"), *sys.path])
    import fit_focus

    frames, truth = slope()
    stacks = [(list(np.float32(frames) / 255), truth)]
    before, after = np.log(fit_focus.CAUTIOUS), np.log(fit_focus.fit(stacks, 1))
    assert fit_focus.loss(stacks, after) < fit_focus.loss(stacks, before)
