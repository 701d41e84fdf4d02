import numpy as np
import pytest
from curvelets.numpy import UDCT

from pixmeld.transforms.contourlet import ContourletLevel, directional_split
from pixmeld.transforms.curvelet import CurveletLevel


def split(level, image, dtype):
    details = [np.empty(shape, dtype) for shape in level.details]
    return level.split(np.float32(image), details).copy(), details


def energies(bands):
    return np.array([np.sum(np.abs(band) ** 2, dtype=np.float64) for band in bands])


def windows_by_definition(shape, per_cone, overlap):
    """The low-pass window and the wedges on the whole FFT grid, as Nguyen and Chauris give them."""

    def beta(t):
        x = np.clip((t + 1) / 2, 0, 1)
        return np.sin(np.pi / 2 * x**4 * (35 - 84 * x + 70 * x**2 - 20 * x**3))

    def profile(t):
        return beta((np.pi - np.abs(t)) / (np.pi * overlap))

    def low(a, b):
        return profile(2 * a * (1 + overlap)) * profile(2 * b * (1 + overlap))

    def wedge(a, b, index):
        with np.errstate(all="ignore"):
            angle = np.where(np.abs(b) <= a, b / a, 2 * np.sign(b) - a / b)
        t, side = np.where(a > 0, angle, 9) - 2 * index / per_cone, 2 * overlap / per_cone
        angular = beta((2 / per_cone - 1 - t) / side) * beta((t + 1) / side)
        return angular * np.sqrt(1 - low(a, b) ** 2) * profile(a) * profile(b)

    down, along = np.meshgrid(*(2 * np.pi * np.fft.fftfreq(n) for n in shape), indexing="ij")
    copies = [(i, j) for i in (0, 2 * np.pi) for j in (-2 * np.pi, 0, 2 * np.pi)]
    return low(down, along), [
        sum(wedge(a + i, b + j, index) for i, j in copies)
        for a, b in ((down, along), (along, down))
        for index in range(per_cone)
    ]


@pytest.mark.parametrize(("per_cone", "overlap"), [(3, 0.15), (12, 0.15), (3, 0.25), (5, 0.05)])
def test_curvelet_is_the_filter_bank_of_its_definition(per_cone, overlap, rng):
    image = rng.standard_normal((48, 80))
    lowpass, details = split(CurveletLevel(image.shape, per_cone, overlap), image, np.complex64)
    low, wedges = windows_by_definition(image.shape, per_cone, overlap)
    spectrum = np.fft.fft2(image)
    np.testing.assert_allclose(lowpass, 2 * np.fft.ifft2(spectrum * low)[::2, ::2], atol=1e-4)
    for band, wedge in zip(details, wedges, strict=True):
        down, along = np.floor_divide(image.shape, band.shape)
        expected = np.sqrt(2 * down * along) * np.fft.ifft2(spectrum * wedge)[::down, ::along]
        np.testing.assert_allclose(band, expected, atol=1e-4)


def test_curvelet_agrees_with_the_curvelets_package(rng):
    """Given the same radial cuts; the shape of the windows' flanks still differs a little."""
    image, overlap = rng.standard_normal((128, 192)), 0.15
    cuts = np.pi * np.array([(1 - overlap) / (2 + 2 * overlap), 0.5, 1 - overlap, 1 + overlap])
    peer = UDCT(
        image.shape, num_scales=4, window_overlap=overlap, radial_frequency_params=tuple(cuts)
    ).forward(image)
    for scale, per_cone in ((3, 12), (2, 6), (1, 3)):
        image, details = split(CurveletLevel(image.shape, per_cone, overlap), image, np.complex64)
        # Its wedges are the opposite halves of the spectrum, in the opposite order.
        theirs = [band.conj() for cone in peer[scale] for band in cone[::-1]]
        for ours, band in zip(details, theirs, strict=True):
            assert np.linalg.norm(ours - band) < 0.125 * np.linalg.norm(band)


@pytest.mark.parametrize("shape", [(64, 96), (45, 75), (3, 2)])
def test_curvelet_is_a_tight_frame_with_shift_invariant_energies(shape, rng):
    image = rng.standard_normal(shape)
    level = CurveletLevel(shape, 6, 0.15)
    lowpass, details = split(level, image, np.complex64)
    still = energies([lowpass, *details])
    assert still.sum() == pytest.approx(np.sum(image**2), rel=1e-5)
    lowpass, details = split(level, np.roll(image, (1, 3), (0, 1)), np.complex64)
    np.testing.assert_allclose(energies([lowpass, *details]), still, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("shape", [(32, 48), (27, 45)])
def test_curvelet_synthesis_is_the_adjoint_of_analysis(shape, rng):
    image = rng.standard_normal(shape)
    level = CurveletLevel(shape, 6, 0.15)
    lowpass, details = split(level, image, np.complex64)
    low = rng.standard_normal(lowpass.shape, np.float32)
    others = [np.complex64(rng.standard_normal((*d.shape, 2)) @ [1, 1j]) for d in details]
    inner = np.vdot(low, lowpass) + sum(map(np.vdot, others, details)).real
    assert np.vdot(level.join(low, others), image) == pytest.approx(inner, abs=1e-3)


@pytest.mark.parametrize("depth", [2, 3, 4])
def test_directional_bank_equals_the_reference(depth, external):
    reference = np.load(external / "reference" / "contourlet.npz")
    for index, band in enumerate(directional_split(np.float32(reference["image"]), 2**depth)):
        np.testing.assert_allclose(band, reference[f"dfb{depth}_dir{index}"], atol=1e-5)


def test_contourlet_equals_the_reference(external):
    reference = np.load(external / "reference" / "contourlet.npz")
    image = reference["image"]
    for number, directions in ((2, 16), (1, 8)):
        image, details = split(ContourletLevel(image.shape, directions), image, np.float32)
        for index, band in enumerate(details):
            np.testing.assert_allclose(band, reference[f"n34_level{number}_dir{index}"], atol=1e-5)
    np.testing.assert_allclose(image, reference["n34_lowpass"], atol=1e-5)


def test_contourlet_synthesis_of_changed_coefficients_equals_the_reference(external):
    reference = np.load(external / "reference" / "contourlet.npz")
    levels = [ContourletLevel((64, 64), 8), ContourletLevel((32, 32), 4)]
    # The reference's third level is a wavelet's, so its outcome is read back from the result.
    image, lowpass, changed = reference["image"], reference["rec_of_abs"], []
    for level in levels:
        image, details = split(level, image, np.float32)
        lowpass = split(level, lowpass, np.float32)[0]
        changed.append([np.abs(band) for band in details])
    for level, details in zip(levels[::-1], changed[::-1], strict=True):
        lowpass = level.join(lowpass, details)
    np.testing.assert_allclose(lowpass, reference["rec_of_abs"], atol=1e-5)


def test_the_four_way_split_of_a_rectangle_is_that_of_its_periodic_square(rng):
    image = rng.random((32, 96), np.float32)
    squares = directional_split(np.tile(image, (3, 1)), 4)
    for band, square in zip(directional_split(image, 4), squares, strict=True):
        np.testing.assert_allclose(band, square[:16], atol=1e-5)


@pytest.mark.parametrize("band", range(8))
def test_each_contourlet_band_holds_one_wedge_of_slopes(band):
    rows, columns = np.indices((128, 128))
    along, across = (columns, rows) if band < 4 else (rows, columns)
    slope = (2 * (band % 4) - 3) / 4 * (1 if band < 4 else -1)
    stripes = np.cos(2 * np.pi * 40 / 128 * (along + slope * across))
    shares = energies(directional_split(np.float32(stripes), 8))
    assert shares[band] > 0.9 * shares.sum()


def test_contourlet_synthesis_keeps_the_lowpass_band_whatever_the_details(rng):
    """This is what sets `d + G(c - Hd)` apart from `d + Gc`."""
    level = ContourletLevel((32, 48), 8)
    lowpass = rng.random(level.lowpass, np.float32)
    image = level.join(lowpass, [rng.random(shape, np.float32) for shape in level.details])
    np.testing.assert_allclose(split(level, image, np.float32)[0], lowpass, atol=1e-5)
