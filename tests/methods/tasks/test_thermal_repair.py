"""Dead pixels and swapped bytes in thermal frames."""

import numpy as np
import pytest
from pictures import worst
from scipy.ndimage import gaussian_filter

import pixmeld
from pixmeld.methods.tasks.thermal_repair import is_byte_swapped, without_dead_pixels

SHAPE = (120, 160)


def counts(rng, contrast=400):
    scene = gaussian_filter(rng.normal(size=SHAPE), 8)
    return 13000 + contrast * (scene - scene.min()) / np.ptp(scene) + rng.normal(0, 3, SHAPE)


@pytest.mark.parametrize("dtype", ["u2", "i4", "f4", "f8"])
def test_dead_pixels_go_and_nothing_else_changes(dtype, rng):
    clean = counts(rng).astype(dtype)
    broken = clean.copy()
    broken[0, 0], broken[30, 40:42], broken[119, 7] = 0, 65535, 16383
    broken[80, 90] += 150
    repaired = without_dead_pixels(broken)
    assert np.abs(repaired.astype(float) - clean).max() < 14
    np.testing.assert_array_equal(repaired[broken == clean], clean[broken == clean])


def test_small_hot_targets_and_wires_stay(rng):
    point = np.zeros(SHAPE)
    point[30, 40] = 3000
    frame = counts(rng) + gaussian_filter(point, 0.5)
    frame[60:62, 100:102] += 2000
    frame[90] += 500
    np.testing.assert_array_equal(without_dead_pixels(frame), frame)


@pytest.mark.parametrize("contrast", [25, 400, 4000])
def test_swapped_bytes_are_recognised(contrast, rng):
    frame = counts(rng, contrast).astype(np.uint16)
    assert is_byte_swapped(frame.byteswap())
    assert not is_byte_swapped(frame)


def test_other_16_bit_pictures_are_not_taken_for_swapped(rng):
    picture = ((counts(rng) - 12980) / 2).astype(np.uint16)
    noise = rng.integers(0, 65536, SHAPE, np.uint16)
    for frame in (picture, picture * 256, picture * 257, picture * 16, noise, picture * 0):
        assert not is_byte_swapped(frame)


def test_only_extremes_spares_a_glint(rng):
    frame = counts(rng)
    row, column = np.unravel_index(gaussian_filter(frame, 2)[5:-5, 5:-5].argmin(), (110, 150))
    frame[row + 5, column + 5] += 200
    assert without_dead_pixels(frame, only_extremes=True) is frame
    assert without_dead_pixels(frame) is not frame


def photo(scale=1):
    return np.full((SHAPE[0] * scale, SHAPE[1] * scale, 3), (100, 90, 80), np.uint8)


@pytest.mark.filterwarnings("ignore:.*stretched")
@pytest.mark.parametrize(("dtype", "gain"), [("u2", 1), ("f4", 0.002)], ids=["counts", "degrees"])
def test_dead_pixels_go_before_the_frame_is_enlarged(dtype, gain, rng):
    clean = counts(rng) * gain
    broken = clean.copy()
    broken[30, 40], broken[70, 100] = 0, 16383 * gain
    corners = [[0, 0], [159, 0], [0, 119], [159, 119]]
    points = [[[3 * x + 1, 3 * y + 1], [x, y]] for x, y in corners]
    found, expected = (
        pixmeld.fuse(pixmeld.align([photo(3), t.astype(dtype)], points=points), "multimodal")
        for t in (broken, clean)
    )
    assert worst(found, expected) < 0.01 * expected.max()


def test_swapped_counts_are_swapped_back_with_a_warning(rng):
    frame = counts(rng).astype(np.uint16)
    found, expected = (
        pixmeld.explain([photo(), t], "multimodal") for t in (frame.byteswap(), frame)
    )
    np.testing.assert_array_equal(found.image, expected.image)
    assert "source 2 holds byte-swapped counts" in found.warnings[0]
    assert "byte" not in str(expected.warnings)


@pytest.mark.filterwarnings("ignore::pixmeld.core.errors.PixmeldWarning")
def test_dask_arrays_are_repaired_too(rng):
    arrays = pytest.importorskip("dask.array")
    frame = np.tile(counts(rng).astype(np.uint16), (1, 4))
    frame[30, 400] = 0
    sources = [np.tile(photo(), (1, 4, 1)), frame.byteswap()]
    lazy = pixmeld.fuse([arrays.from_array(s, chunks=256) for s in sources], "multimodal:levels=3")
    assert worst(lazy.compute(), pixmeld.fuse(sources, "multimodal:levels=3")) <= 257


def test_a_folder_of_swapped_frames_gets_one_warning(rng, tmp_path):
    fuser = pixmeld.Fuser("multimodal:stretch=false")
    paths = [tmp_path / f"{number}.png" for number in range(3)]
    for path in paths:
        pixmeld.write(path, counts(rng).astype(np.uint16).byteswap())
    with pytest.warns(pixmeld.PixmeldWarning, match="byte-swapped") as caught:
        [fuser([photo(), path]) for path in paths]
    assert len(caught) == 1
