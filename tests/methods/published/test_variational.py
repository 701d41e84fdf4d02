import numpy as np
import pytest
import variational_twin
from noise_cases import photo

import pixmeld
from pixmeld import metrics

SCENES = [photo(name)[100:190, 200:331] for name in ("camera", "astronaut", "brick")]


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        # The total variation ripples flat areas by a third of a grey level, in a chaotic phase.
        ({}, 1),
        ({"alpha": 0, "beta": 0.12, "lambda1": 5, "lambda2": 10, "p": 2, "epsilon": 3}, 0.01),
        ({"iterations": 3}, 0.01),
        ({"iterations": 0}, 0.01),
    ],
)
def test_matches_its_twin(count, options, tolerance):
    method = "variational:" + ",".join(f"{key}={value}" for key, value in options.items())
    found = 255 * pixmeld.fuse([np.float32(scene / 255) for scene in SCENES[:count]], method)
    expected = np.clip(variational_twin.fuse(SCENES[:count], **options), 0, 255)
    np.testing.assert_allclose(found, expected, atol=tolerance)


def test_a_wide_image_matches_its_twin_across_blocks(rng):
    sources = rng.integers(100, 120, (2, 40, 5000)).astype(np.uint8)
    found = pixmeld.fuse(list(sources), "variational:iterations=12")
    np.testing.assert_allclose(found, variational_twin.fuse(sources, iterations=12), atol=1)


def test_faint_detail_is_amplified_and_the_brightness_kept():
    waves = np.float32(np.tile(0.5 + 0.02 * np.cos(np.pi / 8 * (np.arange(64) + 0.5)), (8, 1)))
    image = pixmeld.fuse([waves, waves], "variational")
    assert image.std() > 2 * waves.std()
    assert image.mean() == pytest.approx(0.5, abs=1e-5)


@pytest.mark.parametrize("beta", [0.125, 0.2, 3])
def test_a_step_that_diverges_is_refused(beta):
    with pytest.raises(pixmeld.PixmeldError, match="diverges"):
        pixmeld.fuse(SCENES, f"variational:beta={beta}")


def test_un_camp_scores_as_an_independent_trial_did(external):
    sources = [
        next((external / "data/thermal/video" / band).glob("*1815*")) for band in ("ir", "vis")
    ]
    sources = [pixmeld.read(path) for path in sources]
    image = pixmeld.fuse(sources, "variational:lambda1=5,lambda2=10,p=2,iterations=42")
    trial = {"std": 36.49, "entropy": 7.089, "ag": 9.14, "distortion": 26.08}
    assert metrics.score(image, sources, metrics=list(trial)) == pytest.approx(trial, rel=0.02)
