"""The eight algorithms and `noisy`, against the figures of an independent prototype."""

import noise_cases as cases
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

import pixmeld
from pixmeld.methods.published.entropy.measures import Interband, gradient_entropies
from pixmeld.methods.tasks.noisy.noise import NoiseEstimator
from pixmeld.transforms import Dtcwt

# Means at levels 1 to 4, for the camera and for pure noise of deviation 45.
INTERMEDIATE = {
    "rms": ([6.13, 14.86, 39.59, 84.62], [31.8, 31.4, 31.6, 31.1]),
    "length": ([0.841, 0.799, 0.731, 0.735], [0.92] * 4),
    "angle": ([0.919, 0.918, 0.918, 0.920], [0.92] * 4),
    "neighbourhood": ([1.426, 1.453, 1.422, 1.361], [1.51, 1.58, 1.58, 1.57]),
    "directions": ([1.394, 1.395, 1.273, 1.160], [1.60, 1.73, 1.74, 1.72]),
    "amplitude": ([0.548, 0.725, 0.571, 0.254], [0.69, 1.09, 1.09, 0.68]),
    "phase": ([0.690, 1.091, 1.092, 0.682], [0.69, 1.09, 1.09, 0.69]),
    "gate": ([0.487, 0.706, 0.915, 1.000], [0] * 4),
}


@pytest.mark.parametrize("is_noise", [False, True])
def test_intermediate_values(rng, is_noise):
    image = cases.pure_noise(rng, 45) if is_noise else cases.photo("camera")
    bands = Dtcwt().plan(image.shape).forward(image / 255)
    interband, estimator = Interband(15), NoiseEstimator(15)
    interband.load(bands)
    estimator.load(bands)
    for level in range(1, 5):
        expected = {name: rows[is_noise][level - 1] for name, rows in INTERMEDIATE.items()}
        rms = 255 * np.sqrt(np.mean(np.abs(bands.level(level)) ** 2))
        assert rms == pytest.approx(expected.pop("rms"), rel=0.02)
        within = np.mean([gradient_entropies(b, 15) for b in bands.level(level)], axis=(0, 2, 3))
        found = {
            "length": within[0],
            "angle": within[1],
            "gate": estimator.structure_mask(level).mean(),
        }
        for name in ("neighbourhood", "directions", "amplitude", "phase"):
            found[name] = getattr(interband, name)(level).mean()
        assert found == pytest.approx(expected, abs=0.02)


def test_box_sums_give_the_entropies_of_explicit_windows(rng):
    band = np.complex64(rng.normal(size=(20, 23)) ** 3 + 1j * rng.normal(size=(20, 23)))
    dy, dx = np.gradient(np.abs(band).astype(float))
    fields = dx**2 + dy**2, np.arctan2(dy, dx) ** 2
    for field, found in zip(fields, gradient_entropies(band, 15), strict=True):
        windows = sliding_window_view(np.pad(field, 7, mode="symmetric"), (15, 15))
        shares = windows / windows.sum(axis=(2, 3), keepdims=True)
        expected = -(shares * np.log(shares)).sum(axis=(2, 3)) / np.log(225)
        np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("case", [("camera", 45), ("grass", 45), ("brick", 45), ("camera", 5)])
def test_a_photograph_with_pure_noise(case):
    found = cases.failed_sensor(*case)
    assert not cases.failed_sensor_misses(*case, found), found


@pytest.mark.parametrize(
    "name",
    [
        "camera twice",
        "camera, constant",
        "multi-focus pair",
        "noisy camera, camera",
        "two noisy cameras",
        "the same, correlated speckle",
        "red, green, blue, pure noise",
    ],
)
def test_mixed_cases(name):
    found = cases.MIXED[name].measure()
    assert not cases.MIXED[name].misses(found), found


@pytest.mark.parametrize("algorithm", cases.ALGORITHMS)
def test_constant_images_give_their_mean(algorithm):
    sources = [np.full((70, 90), value, np.uint8) for value in (77, 97)]
    assert (cases.fused(sources, algorithm) == 87).all()


@pytest.mark.parametrize("method", ["intraband-entropy", "interband-entropy"])
def test_equal_weights_leave_the_options_of_dtcwt(rng, method):
    sources = [cases.noisy(cases.photo(n)[100:196, 200:330], rng) for n in ("camera", "astronaut")]
    options = "levels=2,rule=energy,lowpass=sml,consistency=majority,denoise=true"
    np.testing.assert_array_equal(
        pixmeld.fuse(sources, f"{method}:k=0,normalize=max,{options}"),
        pixmeld.fuse(sources, f"dtcwt:window=3,{options}"),
    )
