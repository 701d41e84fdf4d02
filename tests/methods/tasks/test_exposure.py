"""`exposure` keeps what a bracket recorded, and shows whatever moved once."""

import cv2
import dask.array
import numpy as np
import pytest
import skimage.data
from exposure_scenes import bracket, distances, light, room, shot, with_walker
from pictures import psnr, worst

import pixmeld
from pixmeld.workflows.files import FileSettings, fuse_files

PLAIN = "exposure:deghost=false"


def luma(image):
    return cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)


def walking(places, stops=(-2, 0, 2), scene=None, **walker):
    scene = room() if scene is None else scene
    return [shot(with_walker(scene, x, **walker), s) for x, s in zip(places, stops, strict=True)]


def from_one_moment(fused, places, method=PLAIN, stops=(-2, 0, 2), **walker):
    """The PSNR against the nearest of the brackets in which the walker stands still."""
    frozen = (walking([x] * len(stops), stops, **walker) for x in places)
    return max(psnr(fused, pixmeld.fuse(frames, method)) for frames in frozen)


def landscape():
    radiance = light(skimage.data.stereo_motorcycle()[0]) * 0.05
    radiance[:160] = light(skimage.data.immunohistochemistry())[:160] * 2.5
    return radiance


def test_dark_land_under_a_bright_sky_is_kept():
    frames = bracket(landscape())
    clipped, fused = (luma(pixmeld.fuse(frames, m))[160:] for m in ("mertens", "exposure"))
    assert np.mean(clipped <= 5) > 0.1
    assert np.mean(fused <= 5) < 0.01
    assert fused[30:].std() > 0.7 * luma(frames[2])[190:].std()


def test_a_window_keeps_its_view_and_is_brighter_than_the_room():
    frames = bracket(room())
    fused, view = luma(pixmeld.fuse(frames, "exposure")), np.s_[40:120, 136:216]
    assert np.mean(fused[view] >= 250) < 0.01
    assert fused[view].std() > 0.7 * luma(frames[0])[view].std()
    assert fused[view].mean() > fused[150:].mean() + 65


def test_the_horizon_gets_no_more_halo_than_the_papers_blend_gives():
    radiance = np.full((256, 256, 3), [0.9, 1.2, 1.8], np.float32)
    radiance[160:] = landscape()[160:]
    skies = (
        luma(pixmeld.fuse(bracket(radiance), m))[:158].mean(1) for m in ("exposure", "mertens")
    )
    ours, papers = (abs(sky[4:] - sky[:-4]).max() for sky in skies)
    assert ours < papers


@pytest.mark.parametrize("stops", [(-2, 0, 2), (2, -2, 0), (-3, -1.5, 0, 1.5, 3), (-1, 1)])
def test_a_walker_appears_once(stops):
    places = range(20, 20 + 40 * len(stops), 40)
    result = pixmeld.explain(walking(places, stops), "exposure")
    assert from_one_moment(result.image, places, stops=stops) > 44.5
    assert from_one_moment(pixmeld.fuse(walking(places, stops), PLAIN), places, stops=stops) < 36
    assert "ghosts" in result.notes[0]
    assert not result.warnings


@pytest.mark.parametrize("stops", [(0, 2), (2, 0), (2, 0, -2), (-2, 0, 2), (0, 2, -2)])
def test_a_walker_who_goes_from_shade_to_a_window_is_not_doubled(stops):
    places = (20, 160, 70)[: len(stops)]
    fused = pixmeld.fuse(walking(places, stops, top=45, brightness=0.3), "exposure")
    redness = fused[50:110, :, 0].mean(axis=0) / fused[50:110, :, 2].mean(axis=0)
    assert sum(redness[left : left + 30].mean() > 1.8 for left in places) <= 1


@pytest.mark.parametrize(
    "convert",
    [lambda f: f.astype("u2") * 257, lambda f: f / 255, lambda f: (f * 257.0 - 32768).astype("i2")],
)
def test_deep_frames_are_deghosted_alike(convert):
    frames = walking((20, 60, 100))
    expected = convert(pixmeld.fuse(frames, "exposure"))
    level = float(np.ptp(convert(np.uint8([0, 1]))))
    assert worst(pixmeld.fuse(list(map(convert, frames)), "exposure"), expected) < 1.5 * level


def test_a_long_bracket_is_deghosted():
    places, stops = range(20, 110, 10), np.linspace(-3, 3, 9)
    fused = pixmeld.fuse(walking(places, stops), "exposure")
    assert from_one_moment(fused, places[4:], stops=stops) > 43.5


def test_grey_frames_are_deghosted():
    frames = [luma(frame) for frame in walking((20, 60, 100), brightness=0.03)]
    frozen = ([luma(f) for f in walking([x] * 3, brightness=0.03)] for x in (20, 60, 100))
    assert max(psnr(pixmeld.fuse(frames, "exposure"), pixmeld.fuse(f, PLAIN)) for f in frozen) > 46


def test_a_still_bracket_is_untouched_by_noise_and_jpeg(rng):
    def as_shot(frame):
        noisy = np.clip(frame + rng.normal(0, 3, frame.shape), 0, 255).astype(np.uint8)
        return cv2.imdecode(cv2.imencode(".jpg", noisy, [cv2.IMWRITE_JPEG_QUALITY, 80])[1], 1)

    frames = [as_shot(frame) for frame in bracket(room())]
    result = pixmeld.explain(frames, "exposure")
    np.testing.assert_array_equal(result.image, pixmeld.fuse(frames, PLAIN))
    assert result.notes == result.warnings == ()


def test_a_camera_that_moved_gets_a_warning():
    frames = [np.roll(f, 9 * n, (0, 1)) for n, f in enumerate(bracket(room()))]
    assert "align them" in pixmeld.explain(frames, "exposure").warnings[0]


@pytest.mark.parametrize("method", ["exposure", "mertens"])
def test_the_source_map_names_the_frame_that_exposed_each_part(method):
    radiance = light(skimage.data.immunohistochemistry()) * 0.02
    radiance[:, 128:] *= 200
    dark, bright = bracket(radiance, (-3, 4))
    for frames, in_shade in (([dark, bright], 1), ([bright, dark], 0)):
        found = pixmeld.explain(frames, method).source_map
        assert found[:, :120].mean() == pytest.approx(in_shade, abs=0.1)
        assert found[:, 136:].mean() == pytest.approx(1 - in_shade, abs=0.1)


def test_the_source_map_names_the_frame_that_a_walker_came_from():
    found = pixmeld.explain(walking((20, 60, 100), (2, -4, -2)), "exposure").source_map
    assert found[160:210, 25:125].mean() < 0.1


def test_a_video_keeps_to_one_frame_where_two_are_about_as_good():
    """As the light wavers, separate fusions take the walker now from one frame, now the other."""
    brackets = [walking((20, 100), (at, at + 2)) for at in (-0.1, 0.4) * 2]

    def left_walker_shown(fuse):
        blueness = [fuse(frames)[150:220, :, 2].mean(axis=0) for frames in brackets]
        return {bool(blue[20:50].mean() < blue[100:130].mean()) for blue in blueness}

    assert len(left_walker_shown(lambda frames: pixmeld.fuse(frames, "exposure"))) == 2
    assert len(left_walker_shown(pixmeld.Fuser("exposure"))) == 1


def test_a_video_is_as_steady_with_a_walker_as_without_deghosting():
    brackets = [bracket(room(), (-1, 1))] + [walking((x, x + 12), (-1, 1)) for x in (20, 25, 30)]
    fuser, plain = pixmeld.Fuser("exposure"), pixmeld.Fuser(PLAIN)
    changes = [fuser(frames)[:120].mean() - plain(frames)[:120].mean() for frames in brackets]
    assert np.ptp(changes) < 0.15


def test_a_full_circle_has_no_seam():
    half = room()
    radiance = np.hstack([half, half[:, ::-1]])
    radiance[60:200, 10:120] *= 25
    seams = [
        np.abs(fused[:, 0] - fused[:, -1].astype(int)).mean()
        for fused in (pixmeld.fuse(bracket(radiance), f"exposure:wrap={w}") for w in (True, False))
    ]
    assert seams[0] < 1.5 < 10 < seams[1]


def test_a_walker_on_the_seam_appears_once():
    places, method = (-50, -15, 20), "exposure:wrap=true"
    result = pixmeld.explain(walking(places), method)
    assert from_one_moment(result.image, places, method) > 45.5
    assert result.source_map.shape == (256, 256)


def test_tiles_and_chunks_are_deghosted_as_the_whole_is(tmp_path):
    scene, method = room((700, 500)), "exposure:levels=4"
    frames = walking((200, 240, 280), scene=scene, top=230)
    whole = pixmeld.explain(frames, method)
    assert whole.notes
    paths = [tmp_path / f"{n}.tif" for n in range(3)]
    for path, frame in zip(paths, frames, strict=True):
        pixmeld.write(path, frame)
    fuse_files(paths, tmp_path / "out.tif", FileSettings(method, "none", tile=256))
    assert worst(pixmeld.read(tmp_path / "out.tif"), whole.image) <= 1
    chunked = [dask.array.from_array(frame, (256, 256, 3)) for frame in frames]
    assert worst(pixmeld.fuse(chunked, method).compute(), whole.image) <= 1


def test_a_bracket_at_each_distance_fuses_in_tiles():
    frames = [frame for seen in distances(room((700, 200)), 2) for frame in bracket(seen, (-2, 1))]
    chunked = [dask.array.from_array(frame, (256, 256, 3)) for frame in frames]
    whole = pixmeld.explain(frames, "exposure:levels=4")
    assert "focus=true" in whole.method
    assert worst(pixmeld.fuse(chunked, whole.method).compute(), whole.image) <= 1
