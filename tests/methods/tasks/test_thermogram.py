"""The thermogram: one colour for one temperature, the photo's edges, and a true legend."""

import cv2
import numpy as np
import pytest
from alignment_scenes import photo as astronaut
from thermal_files import counts_of, flir_block, flir_file, preview_of

import pixmeld
from pixmeld.methods.tasks.thermogram import legend, palettes
from pixmeld.methods.tasks.thermogram.detail import edge_lines, sharpened

pytestmark = pytest.mark.filterwarnings("error")

PHOTO = astronaut(side=320)[:240]
BLANK = np.full_like(PHOTO, 128)
RAMP = np.tile(np.linspace(1000, 2000, 320), (240, 1)).round().astype(np.uint16)


def lightness(colours):
    return cv2.cvtColor(colours[None], cv2.COLOR_RGB2Lab)[0, :, 0]


@pytest.mark.parametrize("palette", ["iron", "white-hot", "inferno"])
def test_hotter_is_lighter(palette):
    assert np.diff(lightness(palettes.colors(palette, np.linspace(0, 1, 40)))).min() > 0


@pytest.mark.parametrize("palette", palettes.PALETTES)
def test_given_ends_make_a_linear_scale(palette):
    fused = pixmeld.fuse(
        [BLANK, RAMP], f"thermogram:palette={palette},low=1250,high=1750,legend=no"
    )
    expected = 255 * palettes.colors(palette, (RAMP - 1250.0) / 500)
    assert fused.dtype == np.uint8
    assert np.abs(fused - expected).max() <= 1


def test_a_temperature_has_one_colour_whatever_the_photo_shows():
    photo = np.where(np.arange(240)[:, None, None] < 120, [200, 30, 30], BLANK // 4).astype("u1")
    fused = pixmeld.fuse([RAMP, photo], "thermogram:legend=false").astype(int)
    assert np.array_equal(fused[20], fused[220])
    assert np.abs(fused[118:122] - fused[20]).max() > 90
    without_edges = pixmeld.fuse([RAMP, photo], "thermogram:legend=false,edges=0")
    assert (without_edges == fused[20]).all()


def test_noise_is_not_drawn_as_edges(rng):
    noise = rng.normal(0.5, 3 / 255, (200, 200)).astype(np.float32)
    assert edge_lines(noise).std() < 0.02
    noise[:, 100] -= 0.15
    assert edge_lines(noise)[:, 100].mean() < -0.8


def test_sharpening_follows_shared_outlines_and_invents_no_temperature():
    disc = cv2.circle(np.zeros((240, 240), np.float32), (120, 120), 60, 1, -1)
    coarse = cv2.GaussianBlur(cv2.resize(disc, (40, 40), interpolation=cv2.INTER_AREA), (0, 0), 0.7)
    blurred = cv2.resize(coarse, (240, 240))
    photo = 0.7 - 0.4 * disc
    photo[110:130, 110:130] = 0.9
    sharp = sharpened(blurred, photo, 6)
    assert np.abs(sharp - disc).mean() < 0.35 * np.abs(blurred - disc).mean()
    assert -1e-5 < sharp.min() <= sharp.max() < 1 + 1e-5
    assert sharp[100:140, 100:140].min() > 0.999


def test_a_small_hot_spot_and_a_cold_sky_leave_the_scene_its_colours():
    heat = RAMP.astype(np.float32) / 200 + 10
    heat[:20] = -60
    heat[100:106, 100:106] = 60
    grey = pixmeld.fuse([BLANK, heat], "thermogram:palette=white-hot,legend=false")[..., 0]
    assert np.ptp(grey[200]) > 100
    assert grey[103, 103] == 255 > grey[200].max() + 50


def test_the_legend_gives_each_colour_its_degrees(tmp_path, monkeypatch):
    celsius = np.tile(10 + 50 * np.linspace(0, 1, 320) ** 3, (240, 1))
    block = flir_block(counts_of(celsius), BLANK, (1, 0, 0))
    path = flir_file(tmp_path / "ramp.jpg", block, preview_of(celsius))
    marks, ticks = [], legend.ticks
    monkeypatch.setattr(legend, "ticks", lambda *given: marks.extend(ticks(*given)) or marks)
    drawn = pixmeld.fuse(path, "thermogram:palette=white-hot")
    plain = pixmeld.fuse(path, "thermogram:palette=white-hot,legend=false")
    assert len(marks) > 4
    for place, text in marks:
        shown = np.interp(float(text), celsius[0], plain[0, :, 0])
        assert shown == pytest.approx(255 * place, abs=3)
    columns = np.flatnonzero((drawn != plain).any((0, 2)))
    assert 240 < columns.min() < columns.max() < 319


def test_ticks_are_round_and_apart():
    marks = legend.ticks(np.linspace(-12.34, 31.2, 129), 0.15)
    assert [text for _, text in marks] == ["-12.3", "0.0", "10.0", "20.0", "31.2"]


def test_a_small_picture_gets_no_legend():
    result = pixmeld.explain([PHOTO[:40, :60], RAMP[:40, :60]], "thermogram")
    assert result.notes == ("the picture is too small for a legend",)


def test_where_the_thermal_frame_has_no_value_the_photo_is_grey():
    heat = RAMP.astype(np.float32)
    heat[50:90, 60:100] = np.nan
    result = pixmeld.explain([heat, PHOTO], "thermogram")
    grey = cv2.cvtColor(PHOTO, cv2.COLOR_RGB2GRAY)[50:90, 60:100, None]
    assert np.abs(result.image[50:90, 60:100] - grey.astype(int)).max() <= 1
    assert np.array_equal(result.source_map, np.isnan(heat))


@pytest.mark.parametrize("color", ["shared", "luma", "independent"])
def test_order_depth_and_colour_policy_change_nothing(color):
    expected = pixmeld.fuse([PHOTO, RAMP], "thermogram").astype(int)
    fused = pixmeld.fuse([RAMP.astype(float), PHOTO], "thermogram", color=color)
    assert np.abs(fused - expected).max() <= 1


def test_a_photo_of_12_bits_or_of_floats_draws_its_edges_too():
    plain = pixmeld.fuse([BLANK, RAMP], "thermogram").astype(int)
    photos = PHOTO, PHOTO * np.uint16(16), PHOTO / 255
    usual, *others = (np.abs(pixmeld.fuse([p, RAMP / 1], "thermogram") - plain) for p in photos)
    assert min(other.mean() for other in others) > 0.6 * usual.mean() > 1


def test_a_video_keeps_its_scale_steady():
    fuser, warmer = pixmeld.Fuser("thermogram:legend=false"), RAMP.copy()
    warmer[:60] += 1000
    first, alone = fuser([BLANK, RAMP]).astype(int), pixmeld.fuse([BLANK, warmer], "thermogram")
    assert (
        np.abs(fuser([BLANK, warmer]) - first)[200].mean() < np.abs(alone - first)[200].mean() / 3
    )


@pytest.mark.parametrize("shape", [(1, 1), (2, 33), (130, 170)])
@pytest.mark.parametrize("dtype", ["?", "i1", "u2", "i8", "f2", "f4", "f8"])
@pytest.mark.parametrize("content", ["noise", "constant", "black"])
def test_any_array_gives_a_picture(shape, dtype, content, rng):
    values = rng.random((2, *shape))
    values = {"constant": values * 0 + 0.6, "black": values * 0}.get(content, values)
    if np.dtype(dtype).kind != "f":
        values = values > 0.5 if dtype == "?" else values * 127
    fused = pixmeld.explain(values.astype(dtype), "thermogram:thermal=2,edges=2").image
    assert (fused.shape, fused.dtype) == ((*shape, 3), np.uint8)


@pytest.mark.parametrize(
    ("sources", "options", "message"),
    [
        ([PHOTO, RAMP], "low=5,high=5", "low must be below high"),
        ([PHOTO, RAMP], "low=1e9", "spans 1000 to 2000, all of it beyond low=1e"),
        ([PHOTO, RAMP], "high=-1e9", "beyond high=-1e"),
        ([PHOTO, RAMP, RAMP], "", "not 3 sources"),
        ([PHOTO, RAMP * np.nan], "", "no value in any pixel"),
        ([PHOTO, np.where(RAMP > 1500, 20.0, -3.4e38)], "", "mark pixels without a value as NaN"),
        ([RAMP, RAMP], "", "thermogram:thermal=2"),
        ([np.dstack([RAMP] * 5), RAMP], "", "has 5 bands"),
    ],
)
def test_refusals(sources, options, message):
    with pytest.raises(pixmeld.PixmeldError, match=message):
        pixmeld.fuse(sources, f"thermogram:{options}")


def test_a_false_colour_preview_is_doubted_as_a_thermal_frame():
    with pytest.warns(pixmeld.PixmeldWarning, match="source 1 is in colour"):
        pixmeld.fuse([preview_of(RAMP, 1), PHOTO], "thermogram:thermal=1")
