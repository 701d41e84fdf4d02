"""Each metric on cases with a known answer, and against other implementations."""

import json
import math

import cv2
import numpy as np
import pytest
from pytest import approx  # noqa: PT013
from scipy import signal
from skimage import data, measure
from skimage import metrics as theirs

from pixmeld import metrics

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

A, B = data.camera()[100:196, 200:300], data.coins()[100:196, 200:300]
MIX = A // 2 + B // 2
RAMP = np.tile(np.arange(256, dtype=np.uint8), (256, 1))
STRIPES = np.tile(np.uint8([0, 200]), (64, 32))


def test_the_values_of_the_fields_matlab_code(external):
    folder = external / "reference" / "metrics"
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        a, b, fused = (cv2.imread(str(folder / name / f"{x}.png"), 0) for x in "abf")
        defined = {key: value for key, value in expected.items() if value is not None}
        assert metrics.score(fused, [a, b], metrics=defined) == approx(defined, rel=1e-4, abs=0)
        for key in expected.keys() - defined.keys():
            with pytest.warns(UserWarning, match=key):
                assert math.isnan(metrics.METRICS[key](fused, [a, b]))


def test_a_perfect_result():
    bits = measure.shannon_entropy(A)
    ideal = dict.fromkeys(["ssim", "qcb", "qy", "piella_q", "piella_qw", "piella_qe"], 1)
    ideal |= dict.fromkeys(["mse", "rmse", "nabf", "qcv", "distortion", "cross_entropy"], 0)
    ideal |= {"psnr": math.inf, "source_psnr": math.inf, "reference_cross_entropy": 0}
    ideal |= {"vif": 2, "source_ssim": 2, "nmi": 2, "mi": 2 * bits}
    ideal |= {"joint_mi": bits, "reference_mi": bits, "qabf": 0.9994 * 0.9879 / (1 + math.e**-4.4)}
    assert metrics.score(A, [A, A], reference=A, metrics=ideal) == approx(ideal, abs=1e-5)


def test_against_scikit_image():
    def ssim(source):
        return theirs.structural_similarity(
            MIX, source, gaussian_weights=True, use_sample_covariance=False, data_range=255
        )

    def nmi(source):
        # Theirs is (H(X) + H(F)) / H(X, F).
        edges = [np.arange(257)] * 2
        return 2 - 2 / theirs.normalized_mutual_information(source, MIX, bins=edges)

    errors = [theirs.mean_squared_error(MIX, source) for source in (A, B)]
    expected = {
        "ssim": ssim(A),
        "source_ssim": ssim(A) + ssim(B),
        "mse": errors[0],
        "rmse": math.sqrt(errors[0]),
        "psnr": theirs.peak_signal_noise_ratio(A, MIX),
        "source_psnr": 10 * math.log10(255**2 / np.mean(errors)),
        "entropy": measure.shannon_entropy(MIX),
        "nmi": nmi(A) + nmi(B),
    }
    assert metrics.score(MIX, [A, B], reference=A, metrics=expected) == approx(expected, rel=1e-6)


def test_errors_against_a_reference_use_every_channel():
    photo = data.astronaut()[:64, :64]
    swapped = photo[..., ::-1]
    expected = theirs.peak_signal_noise_ratio(photo, swapped)
    assert metrics.psnr(swapped, reference=photo) == approx(expected)


def test_statistics_of_simple_patterns():
    assert metrics.score(STRIPES, metrics="entropy,std,sf,cooccurrence_spread") == approx(
        {"entropy": 1, "std": 100, "sf": 200, "cooccurrence_spread": 0}
    )
    assert metrics.ag(RAMP) == approx(math.sqrt(0.5) * (256 / 255) ** 2)
    # After 0 come 10 and 30; after 10 only 0; 30 has nothing to its right.
    assert metrics.cooccurrence_spread(np.uint8([[0, 10, 0, 30]])) == approx((10 + 0) / 2)


def test_spatial_snr_finds_known_noise(rng):
    noisy = (RAMP / 2 + 64 + rng.normal(0, 4, RAMP.shape)) / 255
    assert metrics.spatial_snr(noisy) == approx(20 * math.log10(255 * noisy.std() / 4), abs=0.15)


def test_information_of_independent_sources():
    sources = [RAMP, RAMP.T]
    assert metrics.score(RAMP, sources, metrics="mi,joint_mi") == approx({"mi": 8, "joint_mi": 8})
    # Either source alone says nothing of their exclusive or; together they say all.
    scores = metrics.score(RAMP ^ RAMP.T, sources, metrics="mi,joint_mi")
    assert scores == approx({"mi": 0, "joint_mi": 8}, abs=1e-9)


def test_joint_information_of_many_sources(rng):
    sources = list(rng.integers(0, 2, (7, 200, 200), np.uint8) * np.uint8(255))
    assert metrics.joint_mi(sources[0] ^ sources[6], sources) == approx(1, abs=1e-3)
    assert metrics.joint_mi(sources[0], sources[1:]) < 0.01


def test_cross_entropy_and_distortion():
    half, quarter = np.uint8([[0, 0, 8, 8]]), np.uint8([[0, 8, 8, 8]])
    bits = 0.5 * math.log2(2) + 0.5 * math.log2(2 / 3)
    assert metrics.cross_entropy(quarter, [half, quarter]) == approx(bits / 2)
    assert metrics.reference_cross_entropy(quarter, reference=half) == approx(bits)
    assert metrics.distortion(quarter, [half, quarter]) == 1


def test_scd_is_its_two_correlations():
    assert metrics.scd(MIX, [A // 2, B // 2]) == approx(2)
    f, a, b = (x.ravel().astype(float) for x in (np.maximum(A, B), A, B))
    expected = np.corrcoef(f - b, a)[0, 1] + np.corrcoef(f - a, b)[0, 1]
    assert metrics.scd(np.maximum(A, B), [A, B]) == approx(expected)


def test_edges_at_half_and_at_double_strength(rng):
    faint = rng.integers(0, 128, (60, 70), np.uint8)
    direction = 0.9879 / (1 + math.exp(-22 * 0.2))
    assert metrics.qabf(faint, [2 * faint] * 2) == approx(0.9994 / 2 * direction, rel=1e-5)
    assert metrics.nabf(faint, [2 * faint] * 2) == 0
    kept = math.sqrt(0.9999 / 2 * 0.9995 / (1 + math.exp(-11)))
    assert metrics.nabf(2 * faint, [faint] * 2) == approx(1 - kept, rel=1e-4)


def test_vif_of_halved_contrast():
    # Every window of a checkerboard ±50 has variance 2500; coarser scales are all but flat.
    board = np.indices((401, 401)).sum(axis=0) % 2 * 2 - 1
    source, fused = ((128 + size * board).astype(np.uint8) for size in (50, 25))
    expected = math.log(1 + 625 / 2) / math.log(1 + 2500 / 2)
    assert metrics.vif(fused, [source]) == approx(expected, rel=1e-4)


def test_qcv_of_a_shifted_wave():
    x = 2 * np.pi * 16 * np.arange(256) / 256
    source, fused = (np.tile(0.5 + 0.5 * np.cos(x + shift), (64, 1)) for shift in (0, np.pi))
    r = 0.144 * 16 / 4
    gain = 2.6 * (0.0192 + r) * math.exp(-(r**1.1))
    assert metrics.qcv(fused, [source, source]) == approx((255 * gain) ** 2 / 2, rel=5e-3)


def test_qcb_by_its_definition():
    def masked_contrast(image):
        stretched = np.floor(255 * ((image - image.min()) / np.ptp(image)) + 0.5)
        r = np.hypot(*np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in image.shape[::-1]))) / 15
        sensitivity = np.exp(-((r / 15.3870) ** 2)) - 0.7622 * np.exp(-((r / 1.3456) ** 2))
        seen = np.fft.ifft2(np.fft.fft2(stretched) * sensitivity).real
        squares = np.square(np.mgrid[-15:16, -15:16]).sum(0)
        narrow, wide = (
            signal.fftconvolve(seen, np.exp(-squares / (2 * s * s)) / (2 * np.pi * s * s), "same")
            for s in (2, 4)
        )
        contrast = np.abs(narrow / wide - 1)
        return contrast**3 / (contrast**2 + 0.0001)

    fused, sources = masked_contrast(MIX), np.array([masked_contrast(A), masked_contrast(B)])
    kept = np.minimum(sources, fused) / np.maximum(sources, fused)
    expected = np.average(kept, axis=0, weights=sources**2).mean()
    assert metrics.qcb(MIX, [A, B]) == approx(expected, rel=1e-3)


def test_qcb_and_qcv_ignore_gain_and_offset():
    dim = MIX // 2
    for measure_of in (metrics.qcb, metrics.qcv):
        assert measure_of(2 * dim + 1, [A, B]) == measure_of(dim, [A, B])


def test_structure_follows_the_source_that_has_some(rng):
    busy, flat = rng.integers(0, 256, (40, 50), np.uint8), np.full((40, 50), 90, np.uint8)
    names = ["piella_q", "piella_qw", "qy"]
    assert metrics.score(busy, [flat, busy], metrics=names) == approx(dict.fromkeys(names, 1))
    assert max(metrics.score(flat, [flat, busy], metrics=names[:2]).values()) < 0.02
    assert metrics.score(flat, [flat, flat], metrics=names) == approx(dict.fromkeys(names, 1))


@pytest.mark.parametrize("name", ["qabf", "qcb", "qcv", "qy", "vif", "piella_qe", "ssim", "psnr"])
def test_more_blur_scores_worse(name):
    one = metrics.METRICS[name]
    values = [one(cv2.GaussianBlur(A, (0, 0), s), [A, A], reference=A) for s in (0.6, 1.5, 4)]
    assert values == sorted(set(values), reverse=one.higher_is_better)
