import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from pixmeld._native import metrics as kernels


@pytest.mark.parametrize(
    ("shape", "size"), [((1, 1), 1), ((3, 3), 3), ((7, 32), 3), ((12, 42), 11), ((20, 101), 17)]
)
def test_window_mean_matches_numpy(rng, shape, size):
    image, taps = rng.random(shape), rng.random(size)
    expected = np.einsum("yxij,i,j->yx", sliding_window_view(image, (size, size)), taps, taps)
    out = np.full_like(expected, np.nan)
    middle = len(out) // 2
    kernels.window_mean(image, taps, out, 0, middle)
    kernels.window_mean(image, taps, out, middle, len(out))
    np.testing.assert_allclose(out, expected, rtol=1e-12)


@pytest.mark.parametrize(("out_shape", "bottom"), [((4, 4), 4), ((3, 4), 3), ((3, 3), 4)])
def test_window_mean_checks_its_output(out_shape, bottom):
    with pytest.raises(ValueError, match=r"window fits|outside"):
        kernels.window_mean(np.zeros((5, 5)), np.ones(3), np.zeros(out_shape), 0, bottom)
