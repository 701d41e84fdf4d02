"""What `pansharpen` does better than the published methods."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pan_scenes import error, ground, observed, up

import pixmeld
from pixmeld.methods.registry import parse_method
from pixmeld.pipeline.job import Job
from pixmeld.pipeline.prepare import prepare

pytestmark = pytest.mark.filterwarnings("error")
TRUTH = ground((240, 240))


def sharpened(*sources, method="pansharpen"):
    return pixmeld.fuse(list(sources), method)


@pytest.mark.parametrize("mtf", [0.2, 0.3, 0.6])
@pytest.mark.parametrize("ratio", [2, 4])
def test_it_finds_the_blur_and_beats_mtf_glp(mtf, ratio):
    scene, method = observed(TRUTH, ratio, mtf), parse_method("pansharpen")
    fits = Job.prepare(prepare(scene, method), method).statistics[0].bands
    assert [fit.mtf for fit in fits[:3]] == pytest.approx([mtf] * 3, rel=0.2)
    rival = sharpened(*scene, method=f"mtf-glp:mtf={mtf}")
    assert error(sharpened(*scene), TRUTH) < error(rival, TRUTH)


@pytest.mark.parametrize("method", ["pansharpen", "mtf-glp"])
def test_adding_a_band_changes_no_other(method):
    pan, bands = observed(dtype="f4")
    coarser = observed(ratio=8, dtype="f4")[1][..., 3] * 1e5
    coarser[:3] = np.nan
    three = sharpened(pan, bands[..., :3], method=method)
    assert_array_equal(sharpened(pan, bands, method=method)[..., :3], three)
    assert_array_equal(sharpened(coarser, pan, bands[..., :3], method=method)[..., 1:], three)


def test_shadows_stay_positive():
    truth = TRUTH.copy()
    truth[::16], truth[1::16], truth[100:140, 60:150] = 3, 3, 3
    scene = observed(truth, mtf=0.6, dtype="f4")
    assert sharpened(*scene, method="mtf-glp").min() < -100
    assert sharpened(*scene).min() > 0


def test_negative_reflectance_is_kept():
    pan, bands = observed(TRUTH, dtype="i2")
    sharp = sharpened(pan, bands - 300)
    assert error(sharp, TRUTH - 300) < 0.32 * error(up(bands, pan.shape), TRUTH)
    assert np.mean(sharp < 0) == pytest.approx(np.mean(TRUTH < 300), rel=0.1)


def test_a_band_that_runs_against_the_pan_in_places_follows_the_ground():
    truth = TRUTH.copy()
    truth[:, 120:, 3] = 2000 - truth[:, 120:, :3].mean(2)
    scene = observed(truth)
    ours, rival = (sharpened(*scene, method=m)[..., 3] for m in ("pansharpen", "mtf-glp"))
    assert error(ours, truth[..., 3]) < 0.6 * error(rival, truth[..., 3])


def test_an_undeclared_collar_of_zeros_does_not_sway_the_gains():
    counts = TRUTH + np.array([8000, 8000, 8000, 25000])
    pan, bands = observed(counts, ratio=2)
    inside = np.s_[:, 80:]
    clean = error(sharpened(pan, bands)[inside], counts[inside])
    pan[:, :40], bands[:, :22] = 0, 0
    sharp = sharpened(pan, bands)
    assert error(sharp[inside], counts[inside]) < 1.1 * clean
    assert not sharp[:, :24].any()


def test_a_pan_of_other_ground_gets_a_warning():
    pan, bands = observed(TRUTH)
    with pytest.warns(pixmeld.PixmeldWarning, match="source 1 hardly matches"):
        sharp = sharpened(pan[::-1], bands)
    assert error(sharp, TRUTH) < 1.1 * error(up(bands, pan.shape), TRUTH)
