import json
from pathlib import Path

import cv2
import numpy as np
import pytest
from alignment_scenes import error, photo, similarity, thermal, warped

import pixmeld
from pixmeld.registration import sensors

SHAPE, SMALL = (384, 384), (120, 160)
# From the photo to a thermal camera with a narrower view and fewer pixels.
RIG = np.array([[0.6, 0, -35], [0, 0.6, -55], [0, 0, 1]]) @ similarity(SHAPE, 1, 3, 10, -6)


@pytest.fixture(scope="module")
def pair():
    visible = photo(side=384)
    return visible, warped(thermal(visible), RIG, SMALL)


@pytest.fixture(scope="module")
def rig(pair):
    return pixmeld.align(pair[::-1])


def test_the_largest_source_gives_the_frame(pair, rig):
    assert error(rig.matrices[0], np.linalg.inv(RIG), SMALL) < 0.15
    assert np.array_equal(rig[1], pair[0])
    assert (rig[0].shape, rig[0].dtype) == (SHAPE, np.uint16)
    assert not rig.warnings


def test_a_source_fades_out_inside_its_edge(rig):
    coverage = rig._sources[0].load().coverage.astype(int)
    seen = cv2.warpPerspective(np.ones(SMALL), rig.matrices[0], SHAPE) > 0
    assert not coverage[~seen].any()
    assert coverage[192, 192] == 255
    assert max(np.abs(np.diff(coverage, axis=axis)).max() for axis in (0, 1)) < 25
    assert rig[0].min() > 7000


def test_apply_serves_a_live_loop(pair, rig):
    again = rig.apply(pair[::-1])
    assert np.array_equal(again._sources[0].load().coverage, rig._sources[0].load().coverage)
    assert np.array_equal(again[0], rig[0])
    assert np.array_equal(rig.apply([pair[1] * 0 + 5, pair[0]])[0], np.full(SHAPE, 5))
    with pytest.raises(pixmeld.PixmeldError, match="160×120, 384×384, not 384×384, 160×120"):
        rig.apply(pair)


def test_pixels_out_of_square(pair):
    stretch = np.array([[1.2, 0, -40], [0, 1.08, -5], [0, 0, 1]])
    aligned = pixmeld.align([pair[0], warped(thermal(pair[0]), stretch)])
    assert error(aligned.matrices[1], np.linalg.inv(stretch), SHAPE) < 0.07


def test_a_lattice_does_not_slip_by_a_period():
    sources = sorted((Path(__file__).parents[2] / "examples/thermal").iterdir())
    assert error(pixmeld.align(sources, "affine").matrices[1], np.eye(3), (480, 640)) < 0.18


def test_a_registered_pair_moves_only_on_request(pair):
    shift = similarity(SHAPE, x=2)
    sources = [pair[0], warped(thermal(pair[0]), shift)]
    assert np.array_equal(pixmeld.align(sources)[1], sources[1])
    assert error(pixmeld.align(sources, "translation").matrices[1] @ shift, np.eye(3), SHAPE) < 0.05


def test_a_doubtful_alignment_is_not_applied(pair):
    other = thermal(photo("coffee", 384))
    aligned = pixmeld.align([pair[0], other])
    assert np.array_equal(aligned[1], other)
    assert "doubtful" in aligned.warnings[0]
    for unequal in (other[:200], other[::2, ::2]):
        with pytest.raises(pixmeld.PixmeldError, match=r"is 384×384, and .* doubtful"):
            pixmeld.align([pair[0], unequal])


def test_a_plausible_source_is_only_resized(pair, monkeypatch):
    monkeypatch.setattr(sensors, "_TRUSTED", np.inf)
    resized = pixmeld.align([pair[0], thermal(pair[0])[::2, ::2]])
    np.testing.assert_allclose(resized.matrices[1], [[2, 0, 0.5], [0, 2, 0.5], [0, 0, 1]])
    assert "only resized" in resized.warnings[0]


def test_unequal_frames_of_one_camera_align_only_on_request(pair):
    frames = [pair[0], pair[0][20:, :300]]
    with pytest.raises(pixmeld.PixmeldError, match=r"300×364 but .* one camera"):
        pixmeld.align(frames)
    found = pixmeld.align(frames, "similarity").matrices[1]
    assert error(found, similarity(SHAPE, y=20), SHAPE) < 0.05


def matching_points(count):
    points = np.random.default_rng(3).uniform((10, 10), (150, 110), (count, 1, 2))
    return np.hstack([cv2.perspectiveTransform(points, np.linalg.inv(RIG))[:, 0], points[:, 0]])


@pytest.mark.parametrize("count", [2, 4, 9])
def test_points_given_by_hand(pair, count):
    blank = [np.zeros_like(image) for image in pair]
    aligned = pixmeld.align(blank, points=matching_points(count))
    assert error(aligned.matrices[1], np.linalg.inv(RIG), SMALL) < 1e-6
    assert not aligned.warnings


def test_a_slip_among_the_points_is_reported(pair):
    points = matching_points(7)
    points[4, 0] += 25
    assert "check point 5" in pixmeld.align(pair, points=points).warnings[0]


@pytest.mark.parametrize(
    ("points", "mode", "message"),
    [
        ([(1, 2, 3)], "auto", "needs 4 numbers"),
        ([], "auto", "needs 4 numbers"),
        ([(1, 2, 300, 4)], "auto", "outside source 2"),
        ([(1, 2, np.nan, 4)], "auto", "outside source 2"),
        ([(9, 9, 5, 5), (90, 90, 50, 50)], "affine", "at least 3"),
        ([(i, i, i, i) for i in (1, 20, 30, 50)], "auto", "not in one line"),
        ([(9, 9, 5, 5), (9, 9, 50, 50)], "auto", "do not fix"),
        (
            [(0, 0, 0, 0), (99, 0, 99, 0), (0, 99, 99, 99), (99, 99, 0, 99)],
            "homography",
            "fold|do not fix",
        ),
        ([(1, 2, 3, 4)], "none", "no use"),
    ],
)
def test_bad_points(pair, points, mode, message):
    with pytest.raises(pixmeld.PixmeldError, match=message):
        pixmeld.align(pair, mode, points=points)


def test_real_pairs_meet_their_landmarks(external):
    errors = []
    for path in sorted(external.glob("data/thermal/unaligned/*/truth.json")):
        truth = json.loads(path.read_text())
        aligned = pixmeld.align([path.with_name(f"{truth[k]}.png") for k in ("fixed", "moving")])
        found = cv2.perspectiveTransform(np.array([truth["landmarks_moving"]]), aligned.matrices[1])
        errors.append(np.sqrt(np.square(found[0] - truth["landmarks_fixed"]).sum(1).mean()))
    assert len(errors) == 6
    assert max(errors) < 3


@pytest.mark.parametrize(("right", "down"), [(0, 0), (130, -110)])
def test_a_view_a_quarter_as_wide(right, down):
    visible = photo(side=512)
    lens = similarity((512, 512), 1, 2, -192 - right, -208 - down)
    aligned = pixmeld.align([visible, warped(thermal(visible), lens, (96, 128))])
    assert error(aligned.matrices[1], np.linalg.inv(lens), (96, 128)) < 0.22
    assert not aligned.warnings


def test_a_narrow_view_of_the_same_size_may_come_first(pair):
    lens = similarity(SHAPE, 3.5, x=20)
    aligned = pixmeld.align([warped(thermal(pair[0]), lens), pair[0]], kind="multimodal")
    assert error(np.linalg.inv(aligned.matrices[1]), np.linalg.inv(lens), SHAPE) < 0.35


def test_an_offset_is_never_passed_over_in_silence(pair):
    slight, clear = (similarity(SHAPE, x=x, y=-x / 2) for x in (4, 7))
    result = pixmeld.explain(
        [pair[0], warped(thermal(pair[0]), slight)], "thermogram", align="auto"
    )
    assert not result.warnings
    assert "4 px off source 1, and was left" in result.notes[0]
    aligned = pixmeld.align([pair[0], warped(thermal(pair[0]), clear)])
    assert error(aligned.matrices[1] @ clear, np.eye(3), SHAPE) < 0.1
    assert "8 px off source 1, and was moved" in aligned.warnings[0]
