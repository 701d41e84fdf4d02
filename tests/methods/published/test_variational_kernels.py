import numpy as np
import pytest
import variational_twin

from pixmeld._native import variational as kernels

RATES = (0.01, 0.2, 0.01)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (2, 16), (7, 128), (31, 129), (5, 300)])
@pytest.mark.parametrize("steps", [1, 3, 12])
def test_descent_matches_numpy_in_any_strips(rng, shape, steps):
    image, pull = rng.random((2, *shape), np.float32)
    whole, pieces = np.full((2, *shape), np.nan, np.float32)
    kernels.descend(image, pull, *RATES, steps, whole, 0, shape[0])
    for row in range(shape[0]):
        kernels.descend(image, pull, *RATES, steps, pieces, row, row + 1)
    expected = variational_twin.descend(image.astype(float), pull, *RATES, steps)
    np.testing.assert_allclose(whole, expected, atol=1e-5)
    np.testing.assert_array_equal(pieces, whole)


def test_descent_refuses_what_it_would_overrun():
    image, pull, out = np.zeros((3, 4, 5), np.float32)
    for arguments, message in [
        ((image, pull[:3], *RATES, 1, out, 0, 4), "differ"),
        ((image, pull, *RATES, 1, out, 0, 5), "outside"),
        ((image, pull, *RATES, 0, out, 0, 4), "a step"),
        ((image, pull, *RATES, 1, image, 0, 4), "separate"),
    ]:
        with pytest.raises(ValueError, match=message):
            kernels.descend(*arguments)
