"""Brovey, GSA and MTF-GLP against their formulas in plain NumPy, and the kernels beneath them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pan_scenes import down, ground, observed, up
from scipy.optimize import nnls

import pixmeld
from pixmeld._native import pansharpen as kernels
from pixmeld.methods.published.pansharpening import non_negative_fit

PAN, BANDS = observed(dtype=float)
PAN = PAN + ground()[..., 3] ** 2 / 5000
U, REDUCED = up(BANDS, PAN.shape), down(PAN, BANDS.shape)
# In counts of 2,047. The kernel cuts the Gaussian at 3.5 sigma, and its twin does not.
TOLERANCE = 0.5


def cov(a, b):
    return np.mean((a - a.mean()) * (b - b.mean()))


def injected(gain, detail):
    return U + np.array([gain(band) for band in np.moveaxis(U, 2, 0)]) * detail[..., None]


@pytest.mark.parametrize("mtf", [0.3, 0.2])
def test_mtf_glp(mtf):
    low = up(down(PAN, BANDS.shape, mtf=mtf), PAN.shape)
    expected = injected(lambda band: cov(band, PAN) / cov(low, PAN), PAN - low)
    assert_allclose(pixmeld.fuse([PAN, BANDS], f"mtf-glp:mtf={mtf}"), expected, atol=TOLERANCE)


def test_gsa():
    predictors = np.column_stack([BANDS.reshape(-1, 4), np.ones(REDUCED.size)])
    mix = U @ np.linalg.lstsq(predictors, REDUCED.ravel())[0][:4]
    detail = (PAN - PAN.mean()) - (mix - mix.mean())
    expected = injected(lambda band: cov(band, mix) / mix.var(), detail)
    assert_allclose(pixmeld.fuse([PAN, BANDS], "gsa"), expected, atol=TOLERANCE)


@pytest.mark.parametrize("weights", ["fitted", "equal"])
def test_brovey(weights):
    mix = U @ nnls(BANDS.reshape(-1, 4), REDUCED.ravel())[0] if weights == "fitted" else U.mean(2)
    sharp = pixmeld.fuse([PAN, BANDS], f"brovey:weights={weights}")
    assert_allclose(sharp, U * (PAN / mix)[..., None], rtol=5e-3)


def test_the_non_negative_fit_is_scipys(rng):
    for _ in range(50):
        x = rng.normal(size=(30, 6)) + 3 * rng.normal(size=(30, 1))
        y = x @ rng.normal(size=6) + rng.normal(size=30)
        assert_allclose(non_negative_fit(x.T @ x, x.T @ y), nnls(x, y)[0], atol=1e-7)


@pytest.mark.parametrize(
    ("ratio", "offset"), [(2.0, (1.0, 0.0)), (3.3, (-9.2, 14.7)), (1.0, (0.0, 0.0))]
)
def test_the_kernels_equal_their_twins(rng, ratio, offset):
    pan = rng.random((37, 53), np.float32)
    base, gain, knee = rng.random((3, 11, 13), np.float32) - np.float32(0.2)
    out, sigma = np.empty_like(base), float(ratio * np.sqrt(-2 * np.log(0.3)) / np.pi)
    kernels.reduce(pan, (ratio, ratio), offset, (sigma, sigma), out, 0, 11)
    assert_allclose(out, down(pan, out.shape, ratio, offset), atol=3e-4)

    def inject(knee, dtype="f4", scale=1):
        out = np.zeros((*pan.shape, 2), dtype)
        kernels.inject(base * scale, gain * scale, knee, pan, (ratio, ratio), offset, out, 1, 0, 37)
        assert not out[..., 0].any()
        return out[..., 1]

    plain = up(base, pan.shape, ratio, offset) + up(gain, pan.shape, ratio, offset) * pan
    assert_allclose(inject(None), plain, atol=1e-5)
    for dtype in ("u1", "u2", "i2"):
        limits = np.iinfo(dtype)
        expected = np.clip(plain * limits.max, limits.min, limits.max)
        assert_allclose(inject(None, dtype, limits.max), expected, atol=0.53)
    y, x = ((np.arange(n) - at) / ratio for n, at in zip(pan.shape, offset, strict=True))
    linear = np.array([np.interp(x, range(13), row) for row in knee])
    linear = np.array([np.interp(y, range(11), column) for column in linear.T]).T
    eased = np.where(linear > 0, linear**2 / (2 * linear - plain), linear)
    assert_allclose(inject(knee), np.where(plain < linear, eased, plain), atol=1e-5)


def test_the_kernels_check_their_shapes():
    small, pan, out = np.zeros((2, 2), "f4"), np.zeros((4, 4), "f4"), np.zeros((4, 4, 1), "f4")
    for gain, fine, band in ((pan, pan, 0), (small, small, 0), (small, pan, 1)):
        with pytest.raises(ValueError, match=r"differ|no such"):
            kernels.inject(small, gain, None, fine, (2.0, 2.0), (0.0, 0.0), out, band, 0, 4)
    with pytest.raises(ValueError, match="grid"):
        kernels.reduce(pan, (2.0, 2.0), (np.nan, 0.0), (1.0, 1.0), small, 0, 2)
