import numpy as np
import pytest
import pywt

from pixmeld.transforms import Dtcwt, Dwt


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("wavelet", Dwt().declared_options()["wavelet"][0].choices)
@pytest.mark.parametrize("shape", [(3, 2), (37, 50)])
def test_dwt_equals_pywavelets(wavelet, shape, rng):
    image = rng.random(shape)
    name = wavelet.replace("cdf97", "bior4.4")
    plan = Dwt(levels=3, wavelet=wavelet).plan(shape)
    bands = plan.forward(image)
    expected = pywt.wavedec2(image, name, level=3)
    np.testing.assert_allclose(bands.lowpass, expected[0], atol=1e-5)
    for level in (1, 2, 3):
        horizontal, vertical, diagonal = expected[-level]
        np.testing.assert_allclose(bands.level(level), [horizontal, diagonal, vertical], atol=1e-5)

    # Synthesis must agree on coefficients that no image gives, too.
    for band in bands.details:
        np.abs(band, out=band)
    rebuilt = pywt.waverec2([expected[0], *(tuple(np.abs(d)) for d in expected[1:])], name)
    np.testing.assert_allclose(plan.inverse(bands), rebuilt[: shape[0], : shape[1]], atol=1e-5)


def test_dtcwt_equals_the_reference(external):
    reference = np.load(external / "reference" / "dtcwt.npz")
    bands = Dtcwt(levels=3).plan((64, 64)).forward(reference["image"])
    np.testing.assert_allclose(bands.lowpass, reference["b_lowpass"], atol=1e-5)
    for level in (1, 2, 3):
        expected = reference[f"b_highpass{level}"]
        np.testing.assert_allclose(np.dstack(bands.level(level)), expected, atol=1e-5)


def test_dtcwt_gives_white_noise_the_same_modulus_at_every_level(rng):
    bands = Dtcwt().plan((512, 512)).forward(rng.standard_normal((512, 512)))
    moduli = [np.sqrt(np.mean(np.abs(bands.level(level)) ** 2)) for level in (1, 2, 3, 4)]
    np.testing.assert_allclose(moduli, 0.7, rtol=0.03)


@pytest.mark.parametrize("level", [1, 2, 3])
@pytest.mark.parametrize("band", range(6))
def test_dtcwt_bands_run_from_15_to_165_degrees(level, band):
    rows, columns = np.indices((128, 128))
    angle = np.radians(15 + 30 * band)
    stripes = np.cos(5 / 2**level * (rows * np.cos(angle) + columns * np.sin(angle)))
    bands = Dtcwt(levels=3).plan(stripes.shape).forward(stripes).level(level)
    assert np.argmax([np.abs(b).sum() for b in bands]) == band


def test_dtcwt_energy_barely_depends_on_a_shift():
    def swing(transform):
        plan = transform.plan((64, 64))
        edges = [np.tile(np.arange(64) > at, (64, 1)) for at in range(28, 36)]
        energies = [np.sum(np.abs(plan.forward(edge).level(3)) ** 2) for edge in edges]
        return np.ptp(energies) / np.mean(energies)

    assert swing(Dtcwt(levels=3)) < 0.15
    assert swing(Dwt(levels=3)) > 1


@pytest.mark.parametrize(("side", "depth"), [(1, 1), (64, 2), (128, 3), (255, 3), (9000, 4)])
def test_dtcwt_default_depth(side, depth):
    assert Dtcwt().depth((side, 10_000)) == depth
