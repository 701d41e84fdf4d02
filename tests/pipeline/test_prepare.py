"""Every way into pixmeld treats the same sources alike."""

import threading
import tracemalloc
from collections import Counter

import cv2
import numpy as np
import pytest
import xarray as xr
from alignment_scenes import focus_stack, photo, shakes, warped
from numpy.testing import assert_array_equal
from PIL import Image

import pixmeld
from pixmeld.cli import run
from pixmeld.core import cache
from pixmeld.io.file_source import FileSource
from pixmeld.registration.warping import Warped


def frames(count=4, side=192, seed=0):
    return focus_stack(photo(side=side), count, np.random.default_rng(seed))


def write_shaken(folder, count, suffix, side=640):
    """Large enough that a preview is smaller than its frame."""
    folder.mkdir()
    exif = Image.Exif()
    exif[0x0110] = "Example"
    sharp = [cv2.resize(frame, (side, side)) for frame in frames(count)]
    for index, warp in enumerate(shakes((side, side), count, np.random.default_rng(1))):
        Image.fromarray(warped(sharp[index], warp)).save(folder / f"{index}{suffix}", exif=exif)
    return folder


@pytest.fixture(scope="module")
def shaken(tmp_path_factory):
    return write_shaken(tmp_path_factory.mktemp("scenes") / "shaken", 4, ".jpg")


def test_the_command_and_python_align_alike(shaken, tmp_path):
    assert run(["fuse", str(shaken), "-o", str(tmp_path / "out.png")]) == 0
    fused = pixmeld.read(tmp_path / "out.png")
    assert_array_equal(pixmeld.explain(shaken, align="auto").image, fused)
    assert_array_equal(pixmeld.explain(pixmeld.align(shaken)).image, fused)
    assert np.abs(pixmeld.explain(shaken).image - np.int16(fused)).mean() > 2


def test_auto_does_not_align_for_a_published_method(shaken):
    plain = pixmeld.fuse(shaken, "average")
    assert_array_equal(pixmeld.fuse(shaken, "average", align="auto"), plain)
    assert not np.array_equal(pixmeld.fuse(shaken, "average", align="similarity"), plain)


@pytest.mark.parametrize(
    ("count", "suffix"), [(3, ".jpg"), (3, ".png"), (10, ".jpg"), (10, ".png")]
)
def test_no_cache_limit_changes_the_picture(tmp_path, monkeypatch, count, suffix):
    folder = write_shaken(tmp_path / "stack", count, suffix)
    usual = pixmeld.explain(folder, align="auto")
    monkeypatch.setattr(cache, "MEMORY_BYTES", 0)
    monkeypatch.setattr(cache, "DISK_BYTES", 0)
    frugal = pixmeld.explain(folder, align="auto")
    assert_array_equal(frugal.image, usual.image)
    assert_array_equal(frugal.source_map, usual.source_map)


@pytest.mark.parametrize("count", [3, 10])
def test_each_frame_is_decoded_and_warped_once(tmp_path, monkeypatch, count):
    folder, calls = write_shaken(tmp_path / "stack", count, ".jpg", 800), Counter()

    def count_calls(owner, name):
        function = getattr(owner, name)

        def counted(source, *arguments):
            calls[owner.__name__, name, source.name] += 1
            return function(source, *arguments)

        monkeypatch.setattr(owner, name, counted)

    count_calls(FileSource, "load_window")
    count_calls(FileSource, "load_reduced")
    count_calls(Warped, "load")
    pixmeld.explain(folder, align="auto")
    assert set(calls.values()) == {1}
    assert len(calls) == 3 * count - 1


def test_a_fourth_band_stays_a_band_through_alignment():
    band = np.broadcast_to(np.uint8(200) * (np.arange(192) > 80), (192, 192))
    sources = [np.dstack([frame, band]) for frame in frames()]
    expected = pixmeld.fuse(sources, "focus", alpha=False)
    assert_array_equal(pixmeld.fuse(pixmeld.align(sources, "none"), "focus", alpha=False), expected)
    rig = pixmeld.align(sources, "none", alpha=False)
    assert_array_equal(pixmeld.fuse(rig.apply(sources), "focus"), expected)
    assert_array_equal(pixmeld.compare(sources, "focus", alpha=False).images["focus"], expected)
    assert pixmeld.score(expected, sources, metrics="std", alpha=False) == pytest.approx(
        {"std": expected.mean(2).std()}, rel=0.01
    )


def test_a_result_and_an_alignment_lend_metadata_and_protect_their_sources(shaken, tmp_path):
    aligned = pixmeld.align(shaken)
    result = pixmeld.explain(aligned)
    for save in (result.save, lambda path: pixmeld.write(path, result.image, like=aligned)):
        save(tmp_path / "out.jpg")
        assert Image.open(tmp_path / "out.jpg").getexif()[0x0110] == "Example"
        with pytest.raises(pixmeld.PixmeldError, match="also a source"):
            save(shaken / "1.jpg")


def test_a_result_shows_itself():
    result = pixmeld.explain(frames(), "dwt")
    shown = cv2.imdecode(np.frombuffer(result._repr_png_(), np.uint8), cv2.IMREAD_COLOR)
    assert_array_equal(shown[..., ::-1], result.image)
    assert repr(result) == f"<Result of {result.method}: 192×192 uint8>"


@pytest.mark.parametrize("from_files", [False, True])
def test_grey_stored_as_rgb_is_grey_in_a_stack_of_any_length(tmp_path, from_files):
    colour = photo(side=96)
    sources = [colour] + [np.dstack([colour[..., 1]] * 3)] * 11
    if from_files:
        for index, source in enumerate(sources):
            pixmeld.write(tmp_path / f"{index}.png", source)
    fused = pixmeld.fuse(tmp_path if from_files else sources, "laplacian-pyramid")
    assert np.ptp(fused, axis=2).mean() > 0.9 * np.ptp(colour, axis=2).mean()


def test_the_source_map_counts_skipped_frames():
    sources = frames()
    plain = pixmeld.explain(sources, "focus").source_map
    with_black = [np.zeros_like(sources[0]), *sources]
    for given in (with_black, pixmeld.align(with_black, kind="focus")):
        result = pixmeld.explain(given, "focus")
        np.testing.assert_allclose(result.source_map, plain + 1, atol=1e-4)
        assert result.warnings == ("skipped source 1: it is too dark",)


def test_the_kind_given_to_align_is_remembered():
    assert pixmeld.explain(pixmeld.align(frames(), kind="exposure")).method.startswith("exposure")
    assert pixmeld.explain(pixmeld.align(frames(), "none")).method.startswith("focus")


@pytest.mark.parametrize("method", ["focus", "exposure", "laplacian-pyramid", "auto"])
def test_progress_comes_on_the_callers_thread_and_can_cancel(method):
    sources, calls = frames(12), []

    def listen(stage, done, total):
        calls.append((threading.get_ident(), done, total))

    def cancel(stage, done, total):
        if stage == "Fusing" and done == 3:
            raise KeyboardInterrupt

    pixmeld.explain(sources, method, progress=listen)
    assert {thread for thread, _, _ in calls} == {threading.get_ident()}
    assert len(calls) > 12
    assert calls[-1][1] == calls[-1][2]
    with pytest.raises(KeyboardInterrupt):
        pixmeld.fuse(sources, method, progress=cancel)


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_channels_may_lie_on_any_axis(tmp_path, axis):
    sources = frames(2)
    expected, moved = pixmeld.fuse(sources, "dwt"), [np.moveaxis(s, 2, axis) for s in sources]
    result = pixmeld.explain(moved, "dwt", channel_axis=axis)
    assert_array_equal(result.image, np.moveaxis(expected, 2, axis))
    assert_array_equal(pixmeld.Fuser("dwt", channel_axis=axis)(moved), result.image)
    assert_array_equal(pixmeld.align(moved, "none", channel_axis=axis)[1], moved[1])
    assert pixmeld.score(result.image, moved, metrics="qabf", channel_axis=axis) == pixmeld.score(
        expected, sources, metrics="qabf"
    )
    result.save(tmp_path / "out.png")
    assert_array_equal(pixmeld.read(tmp_path / "out.png"), expected)
    with pytest.raises(pixmeld.PixmeldError, match="channel_axis must be"):
        pixmeld.fuse(moved, channel_axis=3)


def test_xarray_dimension_names_are_heeded():
    sources = frames(2)
    expected = pixmeld.fuse(sources, "dwt")
    labelled = xr.DataArray(np.array(sources), dims=("z", "y", "x", "band"))
    mixed = [labelled[0].transpose("band", "y", "x"), labelled[1].transpose("x", "y", "band")]
    assert_array_equal(pixmeld.fuse(mixed, "dwt"), expected.transpose(2, 0, 1))
    assert_array_equal(pixmeld.fuse(labelled.transpose("y", "x", "band", "z"), "dwt"), expected)
    grey = labelled[..., 0].transpose("y", "x", "z")
    assert_array_equal(pixmeld.fuse(grey, "dwt"), pixmeld.fuse([s[..., 0] for s in sources], "dwt"))


def test_a_large_plan_is_not_held_after_the_call(rng):
    pair = list(rng.integers(0, 256, (2, 1000, 1300, 3), np.uint8))
    tracemalloc.start()
    try:
        pixmeld.fuse(pair, "dtcwt")
        held, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held < 16e6 < 100e6 < peak
