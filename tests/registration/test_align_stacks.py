import pickle
import tracemalloc
from pathlib import Path

import cv2
import numpy as np
import pytest
from alignment_scenes import focus_stack, noisy, photo, shakes, similarity, warped, worst_error
from scipy.ndimage import gaussian_filter

import pixmeld

SHAPE = (256, 256)


@pytest.fixture(scope="module")
def still():
    return focus_stack(photo(), 7, np.random.default_rng(1))


@pytest.fixture(scope="module")
def shaken(still):
    warps = shakes(SHAPE, len(still), np.random.default_rng(2))
    return [warped(frame, warp) for frame, warp in zip(still, warps, strict=True)], warps


def untouched(aligned, frames):
    return all(np.array_equal(a, b) for a, b in zip(aligned, frames, strict=True))


@pytest.mark.parametrize("mode", ["auto", "similarity", "affine", "homography"])
def test_known_warps_are_recovered(shaken, mode):
    frames, warps = shaken
    aligned = pixmeld.align(frames, mode)
    assert worst_error(aligned, warps, SHAPE) < 0.085
    assert not aligned.warnings


def test_a_mode_limits_the_matrices(shaken):
    frames, _ = shaken
    for matrix in pixmeld.align(frames, "translation").matrices:
        np.testing.assert_allclose(matrix[:, :2], np.eye(3)[:, :2], atol=1e-9)
    for matrix in pixmeld.align(frames, "affine").matrices:
        np.testing.assert_allclose(matrix[2], [0, 0, 1], atol=1e-9)
    assert untouched(pixmeld.align(frames, "none"), frames)


def test_shuffled_frames_find_their_neighbours(rng):
    frames = focus_stack(photo(), 20, rng, blur=14)
    warps = shakes(SHAPE, 20, rng)
    order = rng.permutation(20)
    aligned = pixmeld.align([warped(frames[i], warps[i]) for i in order], kind="focus")
    assert worst_error(aligned, [warps[i] for i in order], SHAPE) < 0.21


@pytest.mark.parametrize(
    "warp",
    [
        similarity(SHAPE, x=0.6),
        similarity(SHAPE, x=55, y=-40),
        similarity(SHAPE, 1.25, 7, 20, 10),
        np.array([[1.02, 0.01, -3], [0.005, 1.01, 2], [1e-4, -6e-5, 1]]),
    ],
    ids=["slight", "far", "zoomed", "tilted"],
)
def test_range_of_movement(still, warp):
    aligned = pixmeld.align([still[2], warped(still[3], warp)], kind="focus")
    assert worst_error(aligned, [np.eye(3), warp], SHAPE) < 0.04


def test_slow_breathing_does_not_drift(rng):
    shape = (128, 128)
    warps = [similarity(shape, 1 + 0.0003 * i) for i in range(100)]
    frames = [
        warped(f, w) for f, w in zip(focus_stack(photo(side=128), 100, rng), warps, strict=True)
    ]
    assert worst_error(pixmeld.align(frames), warps, shape) < 0.15


def test_the_narrowest_view_is_the_frame(still):
    scales = [1, 1.01, 1.02, 1.03, 1.04, 1.05, 1.06]
    frames = [warped(f, similarity(SHAPE, s)) for f, s in zip(still, scales, strict=True)]
    aligned = pixmeld.align(frames)
    assert np.array_equal(aligned[-1], frames[-1])
    assert not any(source.header.partial for source in aligned._sources)


def test_the_fused_border_is_not_smeared(rng):
    warps = [similarity(SHAPE, x=x, y=y) for x, y in ((0, 0), (9, 12), (-11, -8))]
    aligned = pixmeld.align([warped(noisy(photo(), rng), warp) for warp in warps])
    truth = warped(photo(), aligned.matrices[0] @ warps[0])
    errors = np.abs(pixmeld.fuse(aligned, "average") - truth.astype(float))
    smeared = np.abs(pixmeld.fuse(list(aligned), "average") - truth.astype(float))
    border = np.pad(np.zeros((248, 248), bool), 4, constant_values=True)
    assert errors[border].mean() < 0.1 * smeared[border].mean()


def test_an_aligned_stack_is_untouched(still):
    aligned = pixmeld.align(still)
    assert untouched(aligned, still)
    assert not aligned.warnings


@pytest.mark.parametrize("contrast", [0, 0.02, 0.1])
def test_a_faint_stack_with_dust_is_untouched(rng, contrast):
    dust = np.ones(SHAPE)
    for x, y in rng.integers(0, 256, (6, 2)).tolist():
        cv2.circle(dust, (x, y), 3, 0.7, -1)
    specimen = focus_stack(photo("cell"), 30, rng, blur=12)
    frames = [noisy((180 + contrast * (frame - 70.0)) * dust, rng, 2) for frame in specimen]
    aligned = pixmeld.align(frames, kind="focus")
    assert untouched(aligned, frames)
    assert not aligned.warnings


def test_slices_of_a_thick_specimen_are_untouched(rng):
    volume = gaussian_filter(rng.standard_normal((30, 192, 192), np.float32), (3, 8, 8))
    frames = [noisy(np.maximum(s / volume.std() - 1, 0) * 70 + 10, rng) for s in volume]
    frames[0] = noisy(np.full((192, 192), 10), rng)
    frames[0][90:94, 90:94] = 200
    assert untouched(pixmeld.align(frames, kind="focus"), frames)


def test_dust_does_not_pin_a_moving_stack(shaken, rng):
    frames, warps = shaken
    dusty = [frame.copy() for frame in frames]
    for x, y in rng.integers(0, 256, (15, 2)).tolist():
        for frame in dusty:
            cv2.circle(frame, (x, y), 3, (20, 20, 20), -1)
    assert worst_error(pixmeld.align(dusty), warps, SHAPE) < 0.06


@pytest.mark.parametrize("place", [0, 3, 7])
@pytest.mark.parametrize("cause", ["too dark", "blown", "matches no other"])
def test_a_bad_frame_is_skipped_and_named(shaken, rng, place, cause):
    frames, warps = shaken
    level = {"too dark": 3, "blown": 260}.get(cause)
    bad = photo("coffee") if level is None else noisy(np.full(frames[0].shape, level), rng)
    aligned = pixmeld.align([*frames[:place], bad, *frames[place:]], kind="focus")
    (warning,) = aligned.warnings
    assert f"source {place + 1}" in warning
    assert cause in warning
    assert aligned.skipped == [place]
    assert worst_error(aligned, warps, SHAPE) < 0.065


def test_an_unrelated_pair_is_reported_and_left():
    frames = [photo(), photo("coffee")]
    aligned = pixmeld.align(frames, kind="focus")
    assert untouched(aligned, frames)
    assert "could not align source 2" in aligned.warnings[0]


@pytest.mark.parametrize(("contrast", "warnings"), [(0, 0), (1, 1)])
def test_slices_that_match_nothing_are_named_unless_they_are_faint(rng, contrast, warnings):
    """Far from the focus, a sensor's fixed pattern is as much detail as a smooth specimen has."""
    specimen, other = (cv2.GaussianBlur(photo(name), (0, 0), 2) for name in ("astronaut", "coffee"))
    far = 128 + contrast * (other - 128.0) + rng.normal(0, 1.5, other.shape)
    frames = [np.float32(each) / 255 for each in [specimen] * 4 + [far] * 3]
    found = pixmeld.align(frames, kind="focus").warnings
    assert len(found) == warnings
    assert all("could not align source 5" in text for text in found)


def test_a_hand_held_bracket(rng):
    light = (photo() / 255) ** 3.5
    warps = shakes(SHAPE, 4, rng)
    frames = [
        warped(noisy(255 * (light * 2.0**stops) ** (1 / 2.2), rng), warp)
        for stops, warp in zip((0, -4, 3, 6), warps, strict=True)
    ]
    aligned = pixmeld.align(frames, kind="exposure")
    assert worst_error(aligned, warps, SHAPE) < 0.1


@pytest.mark.parametrize(
    "convert",
    [
        lambda a: a.astype(np.uint16) * 16,
        lambda a: a.astype(np.int16) - 300,
        lambda a: a * 1e4 + 5e6,
        lambda a: (a / 255).astype(np.float16),
        lambda a: a[..., 1],
        lambda a: np.dstack([a, a]),
        lambda a: np.dstack([a, np.where(a[..., 0] < 3, 0, 255).astype(np.uint8)]),
        lambda a: np.where(np.arange(a.size).reshape(a.shape) % 101, a / 255, np.nan),
    ],
    ids=["12-bit", "signed", "offset", "half", "grey", "bands", "alpha", "nan"],
)
def test_any_type_aligns_and_is_kept(shaken, convert):
    frames = [convert(frame) for frame in shaken[0][2:5]]
    aligned = pixmeld.align(frames, kind="focus")
    assert worst_error(aligned, shaken[1][2:5], SHAPE) < 0.06
    assert {(a.dtype, a.shape) for a in aligned} == {(frames[0].dtype, frames[0].shape)}


@pytest.mark.parametrize("kind", ["focus", "exposure", "multimodal"])
@pytest.mark.parametrize("shape", [(1, 1), (7, 5), (32, 32), (33, 1000), (2000, 40), (100, 90)])
def test_nothing_to_match_moves_nothing(rng, kind, shape):
    for frames in (
        [np.full(shape, 9, np.uint8)] * 3,
        [np.full(shape, np.nan)] * 2,
        list(rng.random((3, *shape))),
    ):
        matrices = pixmeld.align(frames, kind=kind).matrices
        assert np.array_equal(matrices, [np.eye(3)] * len(frames))


def test_memory_is_flat(still):
    def peak(count):
        tracemalloc.start()
        pixmeld.align([still[i * 7 // count] for i in range(count)], kind="focus")
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    # A preview of each further frame would take 21 MB.
    assert peak(80) - peak(20) < 3e6


def test_it_is_a_sequence_that_pickles(shaken):
    aligned = pixmeld.align(shaken[0][:3])
    assert len(aligned) == 3
    assert untouched(pickle.loads(pickle.dumps(aligned))[1:], list(aligned)[1:])


def test_bad_arguments(still):
    with pytest.raises(pixmeld.PixmeldError, match="did you mean 'affine'"):
        pixmeld.align(still, "afine")
    with pytest.raises(pixmeld.PixmeldError, match="did you mean 'focus'"):
        pixmeld.align(still, kind="focs")
    with pytest.raises(pixmeld.PixmeldError, match="two sources"):
        pixmeld.align(still[:1])
    with pytest.raises(pixmeld.PixmeldError, match="256×200"):
        pixmeld.align([still[0], still[1][:200]], kind="focus")


def test_registered_scenes_are_untouched(external):
    scenes = [*external.glob("data/focus/[lr]*/*"), *external.glob("data/exposure/*")]
    assert scenes
    for scene in scenes:
        aligned = pixmeld.align(sorted(scene.glob("src_*")))
        assert np.array_equal(aligned.matrices, [np.eye(3)] * len(aligned)), scene
        assert not aligned.warnings, scene


@pytest.mark.parametrize("shift", [(23, 0), (0, 24), (23, 23)])
def test_a_repeating_pattern_does_not_slip_by_a_period(shift):
    y, x = np.mgrid[:400, :400]
    grid = gaussian_filter(110.0 * ((x % 24 < 6) | (y % 24 < 6)), 0.7)
    board = np.uint8(grid + 0.4 * photo("camera", 400))
    warps = [np.eye(3), similarity(board.shape, 1, 0, *shift)]
    aligned = pixmeld.align([warped(board, warp) for warp in warps], kind="focus")
    assert worst_error(aligned, warps, board.shape) < 0.025


@pytest.mark.parametrize("period", [50, 80])
def test_a_focus_that_moves_from_bar_to_bar_is_no_shift(rng, period):
    x = np.arange(5 * period) * np.ones((200, 1))
    bars = [
        1.0 * (abs(x - period * (k + 1)) < 3) * (abs(np.arange(200) - 100) < 50)[:, None]
        for k in range(4)
    ]
    frames = [
        noisy(
            215
            * np.prod(
                [1 - 0.8 * gaussian_filter(b, 4 * abs(i - k)) for k, b in enumerate(bars)], 0
            ),
            rng,
        )
        for i in range(4)
    ]
    assert untouched(pixmeld.align(frames, kind="focus"), frames)


@pytest.mark.parametrize(("side", "centre"), [(64, 31), (160, 60)])
def test_the_spreading_rings_of_a_bead_are_no_zoom(rng, side, centre):
    """A point under a widefield microscope, from far below its focus to far above."""
    y, x = np.meshgrid(*[np.fft.fftfreq(256)] * 2)
    pupil = (np.hypot(x, y) < 0.15) * np.exp(-2j * np.pi * centre * (x + y))
    fields = (np.fft.ifft2(pupil * np.exp(45j * z * (x * x + y * y))) for z in range(-24, 25))
    slices = [np.float32(rng.poisson(100 + 4e6 * abs(f[:side, :side]) ** 2)) for f in fields]
    aligned = pixmeld.align(slices)
    assert np.array_equal(aligned.matrices, [np.eye(3)] * len(aligned))
    assert pixmeld.explain(aligned).method.startswith("focus")


@pytest.mark.parametrize("mode", ["auto", "similarity"])
def test_a_slightly_smaller_frame_is_part_of_the_stack(shaken, mode):
    frames, warps = shaken
    aligned = pixmeld.align([frames[0][:-1, :-2], *frames[1:]], mode)
    assert worst_error(aligned, warps, SHAPE) < 0.06
    result = pixmeld.explain(aligned)
    assert (result.method.partition(":")[0], result.image.shape[:2]) == ("focus", SHAPE)


@pytest.mark.parametrize("size", [(640, 480), (512, 384)])
def test_the_thread_count_changes_no_matrix(size):
    paths = sorted(Path(__file__).parents[2].glob("examples/focus/*"))
    frames, found = [cv2.resize(pixmeld.read(path), size) for path in paths], []
    try:
        for count in (1, 2, 3, 4):
            pixmeld.set_threads(count)
            found.append(pixmeld.align(frames).matrices)
    finally:
        pixmeld.set_threads(None)
    np.testing.assert_array_equal(found[1:], found[:1] * 3)
