import pickle

import cv2
import numpy as np
import pytest
from alignment_scenes import focus_stack, photo

import pixmeld
from pixmeld.cli import run
from pixmeld.core.alignment import unwrap
from pixmeld.registration import flow, outlines
from pixmeld.registration.strays import find_strays

Y, X = np.indices((256, 256), np.float32)


@pytest.fixture(scope="module")
def still():
    return focus_stack(photo(), 5, np.random.default_rng(1))


@pytest.fixture(scope="module")
def swaying(still):
    """Bent by up to five pixels, in a way that no matrix follows. The middle frame is straight."""
    return [
        cv2.remap(frame, X + k * np.sin(Y / 25), Y + k * np.sin(X / 31), cv2.INTER_CUBIC, None, 2)
        for frame, k in zip(still, (-5, -2.5, 0, 2.5, 5), strict=True)
    ]


def error(images, expected):
    inner = np.s_[:, 16:-16, 16:-16]
    return np.sqrt(np.mean((np.float32(list(images)) - expected)[inner] ** 2))


def test_flow_straightens_a_swaying_stack(still, swaying):
    matrices, dense = pixmeld.align(swaying), pixmeld.align(swaying, "flow")
    back = np.linalg.inv(dense.matrices[2])
    straight = [
        cv2.warpPerspective(frame, back, (256, 256), flags=cv2.INTER_CUBIC) for frame in dense
    ]
    assert error(straight, still) < error(swaying, still) / 4
    assert not dense.warnings
    (advice,) = matrices.warnings
    assert "--align flow" in advice


def blur(plane, sigma):
    return cv2.GaussianBlur(np.float32(plane), (0, 0), sigma) if sigma else np.float32(plane)


def texture(seed):
    plane = blur(np.random.default_rng(seed).normal(size=X.shape), 1.5)
    return plane / plane.std()


def before_a_wall(shift, near_blur=0, far_blur=0):
    """A pale disc, moved to the right, before a dark wall; in linear light."""
    cover = blur(np.hypot(X - 110 - shift, Y - 128) < 50, near_blur)
    disc = blur(0.5 + 0.05 * np.roll(texture(0), shift, 1), near_blur)
    return cover * disc + (1 - cover) * blur(0.1 + 0.02 * texture(1), far_blur)


def test_a_refined_flow_parts_a_near_thing_from_its_background():
    first, second = before_a_wall(0, far_blur=1.5), before_a_wall(2, near_blur=1.5)
    inside = np.hypot(X - 110, Y - 128) < 50
    truth = np.dstack([2 * inside, 0 * X])
    smeared = flow.remapped(blur(truth, 10), flow.cell_centres(X.shape))
    refined = outlines.refined(smeared, [(6 * blur(first, 1), 6 * blur(second, 1))] * 4)
    rim = inside & (np.hypot(X - 110, Y - 128) > 42)
    before, after = (
        np.linalg.norm(flow.sampled(field, np.dstack([X, Y]), cell) - truth, axis=2)[rim].mean()
        for field, cell in ((smeared, flow.CELL), (refined, outlines.CELL))
    )
    assert after < before / 3


def test_only_a_blurred_part_in_the_wrong_place_is_a_stray():
    sharp, moved = before_a_wall(0, far_blur=1), before_a_wall(30, near_blur=3, far_blur=1)
    beside = (np.hypot(X - 110, Y - 128) > 54) & (np.hypot(X - 140, Y - 128) < 46)
    found = find_strays(sharp, moved)
    assert found[beside].all()
    assert not found[:, 205:].any()
    assert not find_strays(moved, before_a_wall(0))[:, :85].any()
    assert not find_strays(sharp, 1.1 * before_a_wall(0, near_blur=3)).any()


def test_a_blurred_thing_that_flow_cannot_follow_becomes_a_gap():
    lights = [before_a_wall(0, 1, 1), before_a_wall(0), before_a_wall(110, 4, 1)]
    lights = [
        cv2.remap(light, X + k * np.sin(Y / 25), Y, cv2.INTER_CUBIC, None, 2)
        for light, k in zip(lights, (-2, 0, 2), strict=True)
    ]
    frames = [np.uint8(255 * light.clip(0, 1) ** (1 / 2.2)) for light in lights]
    sources, alignment, _ = unwrap(pixmeld.align(frames, "flow", kind="focus"))
    followed, _, jumped = (source.load().coverage for source in alignment.applied(sources))
    assert followed[16:-16, 16:-16].min() == jumped[16:48, 16:-16].min() == 255
    assert jumped[100:156, 190:240].max() == 0


def test_flow_leaves_a_still_stack_untouched(still):
    aligned = pixmeld.align(still, "flow")
    np.testing.assert_array_equal(list(aligned), still)
    assert "no movement" in pixmeld.explain(aligned).notes[0]


def test_a_window_of_a_flow_equals_that_part_of_the_whole(swaying):
    sources, alignment, _ = unwrap(pickle.loads(pickle.dumps(pixmeld.align(swaying, "flow"))))
    warped, window = alignment.applied(sources)[0], np.s_[0:90, 101:256]
    part, whole = warped.load_window(window), warped.load()[window]
    assert np.abs(np.int16(part.pixels) - whole.pixels).max() <= 2
    np.testing.assert_array_equal(part.coverage, whole.coverage)
    assert (whole.coverage.min(), whole.coverage.max()) == (0, 255)


def test_a_flow_is_not_saved_as_if_it_were_matrices(tmp_path, capsys):
    assert run(["align", "a", "b", "--align", "flow", "--save", str(tmp_path / "rig.json")]) == 2
    assert "cannot be saved" in capsys.readouterr().err


def test_a_report_gives_a_command_that_repeats_a_flow(swaying, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pixmeld.write("stack.tif", swaying)
    assert run(["compare", "stack.tif", "--align", "flow", "-m", "focus", "-o", "r.html"]) == 0
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "pixmeld fuse -m focus stack.tif -o fused.png --align flow" in page
    assert "--save" not in page


def test_different_sensors_get_matrices_and_are_told():
    aligned = pixmeld.align([photo(), 255 - photo()[..., 1]], "flow", kind="multimodal")
    assert "only matrices" in aligned.warnings[0]
