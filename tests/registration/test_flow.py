import pickle

import cv2
import numpy as np
import pytest
from alignment_scenes import focus_stack, photo

import pixmeld
from pixmeld.cli import run
from pixmeld.core.alignment import unwrap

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
