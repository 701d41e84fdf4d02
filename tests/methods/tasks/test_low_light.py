import cv2
import numpy as np
import pytest
from noise_cases import blurred, noisy, photo, stored

import pixmeld
from pixmeld import metrics


def dim(name):
    return 20 + photo(name)[:256, 128:384] / 3


def grain(image):
    return np.median(np.abs(cv2.Laplacian(np.float32(image), -1)))


def test_low_light_without_enhancement_keeps_identical_sources():
    scene = stored(dim("camera"))
    np.testing.assert_array_equal(pixmeld.fuse([scene] * 3, "low-light:boost=0,balance=off"), scene)


def test_low_light_lays_the_sharp_band_on_the_bright_one():
    sharp, bright = stored(dim("camera") / 2), stored(blurred(dim("camera"), 4) * 1.5)
    image = pixmeld.fuse([sharp, bright], "low-light:boost=0,balance=off")
    assert image.mean() == pytest.approx(bright.mean(), rel=0.05)
    assert metrics.ag(image) > 1.3 * metrics.ag(sharp) > metrics.ag(bright)


def test_low_light_lowers_grain_while_it_raises_detail(rng):
    sources = [noisy(blurred(dim("camera"), 1), rng, 4) for _ in range(2)]
    plain, boosted = (pixmeld.fuse(sources, f"low-light:balance=off,boost={b}") for b in (0, 0.8))
    assert grain(boosted) < 0.8 * grain(sources[0])
    assert metrics.ag(stored(blurred(boosted, 2))) > 1.1 * metrics.ag(stored(blurred(plain, 2)))


def test_low_light_does_not_boost_grain_alone(rng):
    sources = [noisy(np.full((256, 256), 60), rng, 4) for _ in range(2)]
    plain, boosted = (pixmeld.fuse(sources, f"low-light:balance=off,boost={b}") for b in (0, 2))
    assert blurred(boosted, 1).std() < 1.05 * blurred(plain, 1).std()


def test_low_light_does_not_flicker_when_a_lamp_comes_on():
    night = stored(dim("camera"))
    lit = night.copy()
    lit[:, :100] = 230
    fuser, far = pixmeld.Fuser("low-light"), np.s_[:, 200:]
    before = fuser([night, night])[far].mean()
    jump = pixmeld.fuse([lit, lit], "low-light")[far].mean() - before
    assert abs(jump) > 5
    assert abs(fuser([lit, lit])[far].mean() - before) < abs(jump) / 5


def test_low_light_on_real_bands_gains_entropy_without_dither(external):
    scenes = sorted((external / "data/low-light").iterdir())
    assert scenes
    for scene in scenes:
        bands = [pixmeld.read(scene / name) for name in ("nir.png", "vis.png")]
        image = pixmeld.fuse(bands, "low-light")
        assert metrics.entropy(image) > max(map(metrics.entropy, bands)) + 0.2
        assert metrics.spatial_snr(image) > min(map(metrics.spatial_snr, bands))
