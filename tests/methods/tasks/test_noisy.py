"""What `noisy` must do beyond the paper's cases."""

import numpy as np
import pytest
import skimage.data
from noise_cases import blurred, fused, noisy, photo, psnr, pure_noise, speckled, stored

import pixmeld


def small(name):
    return photo(name)[40:296, 120:376]


def test_a_failed_sensor_is_named_and_left_out(rng):
    with pytest.warns(pixmeld.PixmeldWarning, match="source 1 is noise or blank"):
        image = pixmeld.fuse([pure_noise(rng, 60, (256, 256)), small("grass")], "noisy")
    assert psnr(image, small("grass")) > 60


@pytest.mark.parametrize("name", ["camera", "grass", "gravel"])
def test_clean_texture_survives_beside_a_smooth_source(name):
    sources = [photo(name), stored(blurred(photo("astronaut"), 4))]
    assert psnr(fused(sources, "noisy"), fused(sources, "1")) > 60


def test_a_small_target_in_noise_survives(rng):
    target, radar = np.s_[20:25, 230:235], np.full((256, 256), 128.0)
    radar[target] += 100
    sources = [noisy(radar, rng), small("camera")]
    added = fused(sources, "noisy") - np.float64(sources[1])
    assert added[target].mean() - np.median(added[8:37, 218:247]) > 50


def test_heavy_speckle_does_not_shift_the_brightness(rng):
    faint = 50 + small("astronaut") / 6
    image = fused([speckled(faint, rng, looks=1), small("camera")], "noisy")
    assert image.mean() == pytest.approx((faint.mean() + small("camera").mean()) / 2, abs=1)


def test_noise_in_part_of_a_source_is_removed(rng):
    clean = [photo("camera"), photo("astronaut")]
    sources = [np.where(np.arange(512) < 256, noisy(clean[0], rng, 30), clean[0]), clean[1]]
    reference = fused(clean, "1")
    assert psnr(fused(sources, "noisy"), reference) > psnr(fused(sources, "1"), reference) + 8


def test_shared_noise_goes_only_on_request(rng):
    source = noisy(small("camera"), rng)
    np.testing.assert_array_equal(fused([source, source], "noisy"), source)
    assert psnr(fused([source, source], "noisy + denoise"), small("camera")) > 29


def test_noise_is_removed_from_the_colours_too(rng):
    clean = skimage.data.astronaut()[:256, 100:356]
    image = fused([noisy(clean, rng), noisy(clean, rng)], "noisy")
    assert np.std(np.diff(np.float64(image) - clean, axis=2)) < 8  # from 28


@pytest.mark.parametrize("options", ["window=9", "window=31", "levels=2", "levels=5", "rule=soft"])
def test_other_settings_still_find_the_noise(rng, options):
    image = pixmeld.fuse([noisy(small("camera"), rng), small("camera")], f"noisy:{options}")
    assert psnr(image, small("camera")) > 37.5  # from 22


def test_noise_is_removed_where_only_the_noisy_source_reaches(rng):
    clean = np.tile(np.linspace(80, 160, 256), (256, 1)) + 40 * (np.arange(256)[:, None] // 64 % 2)
    grainy, narrow = (clean + rng.normal(0, 15, clean.shape)) / 255, clean / 255
    narrow[:, 160:] = np.nan
    fused = pixmeld.fuse([grainy, narrow], "noisy") * 255
    assert (fused - clean)[:, 190:].std() < 4.2
