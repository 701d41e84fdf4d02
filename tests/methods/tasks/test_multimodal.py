import numpy as np
import pytest
from pictures import EXAMPLES, colour, grey, luma, worst
from scipy.ndimage import binary_dilation, gaussian_filter

import pixmeld
from pixmeld.core.radiometry import Radiometry
from pixmeld.core.source import ArraySource
from pixmeld.core.stack import Stack
from pixmeld.methods.registry import parse_method
from pixmeld.methods.tasks.thermal_source import find_thermal
from pixmeld.parallel.tiles import fuse_tiles
from pixmeld.pipeline.prepare import prepare

SHAPE = (160, 224)
TARGET = np.zeros(SHAPE, bool)
TARGET[60:100, 100:114] = True


def thermal(cool=60, warm=220):
    return np.rint(gaussian_filter(np.where(TARGET, warm, cool).astype(float), 1)).astype(np.uint8)


def raw(rng, offset=7000):
    return (offset + thermal() * 2.0 + rng.normal(0, 2, SHAPE)).astype(np.uint16)


def fused(*sources, options=""):
    return pixmeld.fuse(sources, f"multimodal:{options}").astype(float)


def test_a_warm_target_stands_out_without_a_dark_halo():
    image = fused(np.full(SHAPE, 70, np.uint8), thermal())
    around = binary_dilation(TARGET, iterations=30) & ~binary_dilation(TARGET, iterations=3)
    assert np.median(image[TARGET]) - image[0, 0] > 145
    assert image[around].min() >= 58


@pytest.mark.parametrize("veil", [255, 170], ids=["headlight", "smoke"])
def test_a_veil_does_not_hide_the_other_sensor(veil):
    visible = np.full(SHAPE, 40, np.uint8)
    visible[20:140, 40:180] = veil
    image = fused(visible, thermal(90, 115))
    assert image[70:90, 104:110].mean() - image[70:90, 88:94].mean() > 15


def test_grain_is_not_boosted(rng):
    noisy = np.rint(rng.normal(110, 6, SHAPE)).astype(np.uint8)
    assert fused(noisy, np.full(SHAPE, 110, np.uint8)).std() < 1.02 * noisy.std()


def test_visible_texture_and_colour_stay():
    photo = colour(SHAPE) // 2 + 40
    image = fused(thermal(), photo)[:40]
    photo = photo[:40].astype(float)
    assert worst(image - luma(image)[..., None], photo - luma(photo)[..., None]) <= 1
    assert np.corrcoef(np.diff(luma(image)).ravel(), np.diff(luma(photo)).ravel())[0, 1] > 0.997


def test_raw_counts_are_stretched_despite_dead_pixels(rng):
    counts = raw(rng)
    counts[rng.random(SHAPE) < 0.002], counts[rng.random(SHAPE) < 0.002] = 0, 65535
    night = np.full(SHAPE, 30, np.uint8)
    result = pixmeld.explain([night, counts], "multimodal")
    assert "source 2 fills only" in result.warnings[0]
    assert np.median(result.image[TARGET]) - np.median(result.image) > 0.8 * 65535
    kept = pixmeld.explain([night, raw(rng)], "multimodal:stretch=false")
    assert not kept.warnings
    assert np.ptp(kept.image) < 500


def test_the_counts_of_a_camera_are_stretched_however_wide_without_a_warning():
    counts = ArraySource(thermal().astype(np.uint16) * 120, "counts")
    counts.radiometry = Radiometry()
    result = pixmeld.explain([np.full(SHAPE, 30, np.uint8), counts], "multimodal")
    assert not result.warnings
    assert np.median(result.image[TARGET]) > 240


def test_a_dim_8_bit_picture_is_not_stretched_in_any_type():
    dim = grey(SHAPE) // 8
    assert not pixmeld.explain([dim.astype(np.uint16) * 257, dim / 255], "multimodal").warnings


@pytest.mark.filterwarnings("ignore:.*stretched")
def test_a_closed_shutter_is_not_snow_and_is_forgotten_when_it_opens(rng):
    photo, shutter = np.full(SHAPE, 110, np.uint8), rng.normal(7000, 2, SHAPE).astype(np.uint16)
    fuser = pixmeld.Fuser("multimodal")
    assert (fuser([photo, shutter]) / 257).std() < 20
    opened = [photo, raw(rng)]
    assert np.abs(fuser(opened) - fused(*opened)).max() < 257


@pytest.mark.filterwarnings("ignore:.*stretched")
@pytest.mark.parametrize("zero", [0, 273.15, -40], ids=["celsius", "kelvin", "frost"])
@pytest.mark.parametrize(
    ("scale", "dtype", "white"), [(1, "u1", 1), (1 / 255, "f4", 1), (1, "f4", 255)]
)
def test_a_result_is_never_in_degrees(zero, scale, dtype, white):
    photo = colour(SHAPE)
    degrees = (zero + 20 + (thermal() - 60.0) / 10).astype(np.float32)
    image = fused((photo * scale).astype(dtype), degrees)
    assert 0 <= image.min() < image.max() <= white
    assert np.median(np.abs(image[:40] / white - photo[:40] / 255)) < 0.004
    assert luma(image[TARGET]).mean() > 0.9 * white


def test_a_furnace_does_not_lend_its_scale_to_a_float_photo():
    assert fused(colour(SHAPE).astype(np.float32), (thermal() - 55) * np.float32(4)).max() <= 255


def test_two_frames_in_degrees_give_a_picture_unless_the_range_is_given():
    frames = [20 + thermal() / 10, 25 + grey(SHAPE) / 20]
    assert fused(*frames).max() <= 1
    assert pixmeld.fuse(frames, "multimodal", data_range=(20, 45)).min() >= 20


def test_the_margin_of_tiles_holds_all_that_a_pixel_depends_on(rng, tmp_path):
    """Blocks of full contrast carry farthest through the pyramid, and floats hide no seam."""
    sources = list(np.kron(rng.random((2, 8, 40)), np.ones((8, 8))).astype(np.float32))
    method = parse_method("multimodal:levels=3")
    fuse_tiles(prepare(sources, method), tmp_path / "out.tif", method, tile=64)
    assert worst(pixmeld.read(tmp_path / "out.tif"), pixmeld.fuse(sources, method)) < 1e-4


@pytest.mark.parametrize("rows", [slice(20, 140), slice(None)], ids=["inside", "from edge to edge"])
def test_a_narrow_view_is_the_same_in_tiles(rows, tmp_path):
    photo = np.tile(colour(SHAPE), (1, 6, 1))
    window = np.zeros(photo.shape[:2])
    window[rows, 200:1100] = 255
    opacity = gaussian_filter(window, 4).round().astype(np.uint8)
    sources = [photo, np.dstack([np.tile(thermal(), 6), opacity])]
    method = parse_method("multimodal:tint=true,levels=4")
    fuse_tiles(prepare(sources, method), tmp_path / "out.tif", method, tile=128)
    assert worst(pixmeld.read(tmp_path / "out.tif"), pixmeld.fuse(sources, method)) <= 1


def test_a_narrow_field_of_view_leaves_no_box():
    window = np.zeros(SHAPE)
    window[30:130, 50:170] = 255
    narrow = np.dstack([thermal(5, 250), gaussian_filter(window, 3).round().astype(np.uint8)])
    image = fused(np.full(SHAPE, 110, np.uint8), narrow)[..., 0]
    assert abs(image[45, 65] - image[5, 5]) < 2
    assert image[80, 107] > 240


@pytest.mark.parametrize("side", [400, 1200])
def test_a_cold_sky_draws_no_outline_around_a_narrow_view(side):
    y, x = np.mgrid[:side, :side] / side
    inside = np.clip((0.35 - np.maximum(abs(x - 0.5), abs(y - 0.5))) / 0.07, 0, 1)
    narrow = np.dstack([np.where(y < 0.4, 10, 160), 255 * inside]).astype(np.uint8)
    sky = fused(np.full((side, side), 160, np.uint8), narrow)[:, side // 2, 0]
    # Where the fade ends, most of the step of 150 is still to come.
    assert sky[: round(0.22 * side)].min() > 160 - 150 / 3


def test_tint_paints_only_what_is_warm():
    image = fused(grey(SHAPE), thermal(), options="tint=true,thermal=2")
    assert (image[70:90, 104:110, 0] - image[70:90, 104:110, 2]).min() > 85
    assert np.ptp(image[:40], axis=2).max() == 0
    with pytest.raises(pixmeld.PixmeldError, match="thermal=2"):
        fused(grey(SHAPE), thermal(), options="tint=true")


def test_the_thermal_source_is_known_by_colour_depth_or_name(rng, tmp_path):
    def found(*images):
        return find_thermal(Stack.of([ArraySource(image, "") for image in images]))

    assert found(colour(SHAPE), thermal()) == 1
    assert found(raw(rng), grey(SHAPE)) == 0
    pixmeld.write(tmp_path / "first.png", grey(SHAPE))
    pixmeld.write(tmp_path / "gate_IR.png", thermal())
    assert "thermal=2" in pixmeld.explain(tmp_path, "multimodal:tint=true").method


@pytest.mark.filterwarnings("ignore::pixmeld.core.errors.PixmeldWarning")
@pytest.mark.parametrize("as_celsius", [False, True])
def test_a_fuser_steadies_drift_and_range(as_celsius, rng):
    fuser, steady, alone = pixmeld.Fuser("multimodal"), [], []
    for index in range(12):
        counts = raw(rng, 7000 + 15 * (index % 2))
        counts[10:20, 10:20] += np.uint16(600 * (index % 3 == 2))
        frames = [grey(SHAPE) // 2 + 6 * (index % 2), counts / 100 if as_celsius else counts]
        steady.append(fuser(frames)[TARGET].mean())
        alone.append(pixmeld.fuse(frames, "multimodal")[TARGET].mean())
    assert np.abs(np.diff(steady)).mean() < 0.15 * np.abs(np.diff(alone)).mean()


def test_a_passing_flame_does_not_make_a_person_blink():
    fuser, night, steady, alone = pixmeld.Fuser("multimodal"), colour(SHAPE) // 4, [], []
    for index in range(8):
        frame = thermal(60, 110)
        frame[10:20, 10:20] = 255 if index % 3 == 2 else 60
        steady.append(fuser([night, frame])[TARGET].mean())
        alone.append(pixmeld.fuse([night, frame], "multimodal")[TARGET].mean())
    assert np.ptp(steady) < 0.15 * np.ptp(alone)


def test_a_fuser_follows_a_cut_and_warns_once(rng):
    fuser = pixmeld.Fuser("multimodal")
    fuser([grey(SHAPE) // 4, thermal()])
    bright = [grey(SHAPE) // 2 + 120, thermal()]
    assert worst(fuser(bright), pixmeld.fuse(bright, "multimodal")) == 0
    with pytest.warns(pixmeld.PixmeldWarning) as caught:
        [fuser(EXAMPLES / "thermal") for _ in range(3)]
    assert len(caught) == 1


# The best figures of any published method on each set.
@pytest.mark.parametrize(
    ("name", "qabf", "vif"),
    [("tno", 0.512, 0.711), ("vifb", 0.632, 0.801), ("road", 0.493, 0.548), ("msrs", 0.627, 0.92)],
)
def test_scores_on_public_sets(external, name, qabf, vif):
    scenes = sorted((external / "data/thermal" / name).iterdir())
    scores = [
        pixmeld.score(pixmeld.fuse(s, "multimodal"), s, metrics=["qabf", "vif"]) for s in scenes
    ]
    assert np.mean([score["qabf"] for score in scores]) > qabf
    assert np.mean([score["vif"] for score in scores]) > vif
