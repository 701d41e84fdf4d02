import io

import baseline_twins
import numpy as np
import pytest
from pictures import colour, grey, half_blurred, psnr, worst
from PIL import Image
from scipy import fft

import pixmeld
from pixmeld.methods.published.differences import divergence, gradient
from pixmeld.transforms import Nsct


def test_gff_equals_its_plain_twin():
    sources = np.array([*half_blurred(grey()), grey()[::-1]])
    assert worst(pixmeld.fuse(sources, "gff"), 255 * baseline_twins.gff(sources / 255)) < 1.5


def test_nsct_bands_are_the_published_frequency_responses(rng):
    image = np.pad(rng.random((16, 16), np.float32), 100)
    bands = Nsct().plan(image.shape).forward(image)
    filters = baseline_twins.nsct_filters(image.shape, (4, 3, 3, 2))
    for band, (analysis, _) in zip([*bands.details, bands.lowpass], filters, strict=True):
        border = (len(band) - len(image)) // 2
        expected = fft.irfft2(fft.rfft2(image) * analysis, image.shape)
        np.testing.assert_allclose(band[border:, border:][:216, :216], expected, atol=1e-5)


def test_nsct_fusion_equals_its_plain_twin(rng):
    a, b = (
        np.clip(image / 255 + 0.01 * rng.random(image.shape), 0, 1)
        for image in half_blurred(grey())
    )
    assert (
        psnr(255 * pixmeld.fuse([a, b], "nsct"), 255 * baseline_twins.nsct(a, b, margin=100)) > 80
    )


@pytest.mark.parametrize("shape", [(1, 1), (2, 90), (61, 47)])
@pytest.mark.parametrize("transform", [Nsct(), Nsct(levels=9, directions=32)])
def test_nsct_inverts(rng, shape, transform):
    image, plan = rng.random(shape, np.float32), transform.plan(shape)
    np.testing.assert_allclose(plan.inverse(plan.forward(image)), image, atol=1e-5)


def test_nsct_band_by_band_equals_source_by_source():
    class Own(Nsct):
        pass

    sources = [*half_blurred(colour()), colour()[::-1]]
    plain = pixmeld.Multiscale(Own(), rule="window-max", consistency="majority")
    np.testing.assert_array_equal(pixmeld.fuse(sources, "nsct"), pixmeld.fuse(sources, plain))


def test_cbf_at_one_pixel_by_its_definition(rng):
    a, b = rng.integers(90, 160, (2, 15, 15)).astype(float)
    near = np.exp(-np.square(np.indices((11, 11)) - 5).sum(0) / (2 * 1.8**2))

    def weight(own, other):
        detail = np.empty((5, 5))
        for y, x in np.ndindex(5, 5):
            window, centre = np.s_[y : y + 11, x : x + 11], (y + 5, x + 5)
            kernel = near * np.exp(-((other[window] - other[centre]) ** 2) / (2 * 25**2))
            detail[y, x] = own[centre] - np.average(own[window], weights=kernel)
        return sum(np.linalg.eigvalsh(np.cov(d)).sum() for d in (detail, detail.T))

    expected = np.average([a[7, 7], b[7, 7]], weights=[weight(a, b), weight(b, a)])
    assert pixmeld.fuse([a, b], "cbf", data_range=255)[7, 7] == pytest.approx(expected, abs=1e-3)


def test_gtf_has_the_thermal_levels_and_the_photos_detail(rng):
    photo = np.uint8(60 + rng.integers(-15, 16, (64, 96)))
    thermal = np.uint8(np.where(np.arange(96) < 48, 90, 200) * np.ones((64, 1)))
    fused = pixmeld.fuse([photo, thermal], "gtf")
    for half, level in ((np.s_[:, :36], 90), (np.s_[:, 60:], 200)):
        assert fused[half].mean() == pytest.approx(level, abs=3)
        assert np.corrcoef(fused[half].ravel(), photo[half].ravel())[0, 1] > 0.985
    np.testing.assert_array_equal(pixmeld.fuse([thermal, photo], "gtf:thermal=1"), fused)
    np.testing.assert_array_equal(pixmeld.fuse([photo, photo], "gtf"), photo)


def test_socolinsky_gives_an_edge_its_root_mean_square_height():
    step = np.where(np.arange(12) < 6, 0.3, 0.7) * np.ones((5, 1))
    fused = pixmeld.fuse([step, np.full_like(step, 0.5)], "socolinsky:iterations=600")
    np.testing.assert_allclose(fused, 0.5 + (step - 0.5) / 2**0.5, atol=1e-3)


def test_divergence_is_the_negative_adjoint_of_the_gradient(rng):
    image, field = rng.random((5, 7)), rng.random((2, 5, 7))
    assert (gradient(image) * field).sum() == pytest.approx(-(image * divergence(field)).sum())


def as_jpeg(image):
    file = io.BytesIO()
    Image.fromarray(image).save(file, "JPEG", quality=75)
    return np.asarray(Image.open(file))


def test_the_benchmarks_published_pictures(external):
    def opened(*names):
        return [np.asarray(Image.open(external / "reference/baselines" / name)) for name in names]

    a, b, gff, cbf = opened(*(f"mfifb-aymaz03/{name}.png" for name in ("A", "B", "GFF", "CBF")))
    thermal, photo, gtf = opened(*(f"vifb-walking/{name}.jpg" for name in ("ir", "vis", "GTF")))
    found = [
        psnr(pixmeld.fuse([as_jpeg(a), as_jpeg(b)], "gff"), gff),
        psnr(pixmeld.fuse([a, b], "cbf"), cbf),
        psnr(as_jpeg(pixmeld.fuse([photo, thermal], "gtf")), gtf),
    ]
    assert np.greater(found, [55, 55, 40]).all()
