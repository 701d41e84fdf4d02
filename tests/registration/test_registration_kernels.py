import numpy as np
import pytest

from pixmeld._native import registration as kernels
from pixmeld.registration.warping import interpolation_weights

# No round numbers, which would put positions on the boundary between two phases.
MATRIX = np.sin([[1.2, 0.11, -1.37], [-0.07, 1.4, 0.61], [3e-4, -2e-4, 1.5]])
SHAPES = [(1, 1), (2, 7), (9, 3), (21, 131)]


def positions(shape, start):
    y, x = np.indices(shape)
    mapped = np.tensordot(MATRIX, [x + start[0], y + start[1], np.ones(shape)], 1)
    return mapped[:2] / mapped[2]


def plain_warp(padded, origin, weights, shape, start):
    x, y = (
        np.clip((p - o) * 256 + 0.5, 0, (size - 8) * 256).astype(int)
        for p, o, size in zip(positions(shape, start), origin, padded.shape[1::-1], strict=True)
    )
    return sum(
        padded[y // 256 + i, x // 256 + j] * (weights[y % 256, i] * weights[x % 256, j])[..., None]
        for i in range(6)
        for j in range(6)
    )


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_warp(rng, shape, channels, dtype):
    padded = 255 * rng.random((shape[0] + 7, shape[1] + 7, channels), np.float32)
    out = np.empty((shape[0] + 4, shape[1] + 4, channels), dtype)
    weights = interpolation_weights(False)
    kernels.warp(padded, (2, 1), MATRIX.ravel().tolist(), weights, out, (1, 0))
    expected = plain_warp(padded, (2, 1), weights, out.shape[:2], (1, 0))
    if dtype != np.float32:
        expected = np.clip(expected, 0, np.iinfo(dtype).max)
    np.testing.assert_allclose(out, expected, atol=1e-3 if dtype == np.float32 else 0.501)


@pytest.mark.parametrize("entry", [0.0, np.nan, np.inf, -1e300])
def test_warp_stays_inside_whatever_the_matrix(entry):
    out = np.empty((3, 3, 3), np.uint8)
    padded = np.full((9, 9, 3), 7, np.float32)
    kernels.warp(padded, (0, 0), [entry] * 9, interpolation_weights(True), out, (0, 0))
    assert (out == 7).all()


@pytest.mark.parametrize("shape", SHAPES)
def test_cover(shape):
    edges, slopes = [0.5, 1.0, 100.0, 15.0], [0.3, 0.5, -0.1, -1.0]
    out = np.empty(shape, np.uint8)
    kernels.cover(MATRIX.ravel().tolist(), edges, slopes, out, (3, 2), 0, shape[0])
    x, y = positions(shape, (3, 2))
    t = np.clip([(p - e) * s for p, e, s in zip((x, y, x, y), edges, slopes, strict=True)], 0, 1)
    np.testing.assert_allclose(out, 255 * (t * t * (3 - 2 * t)).prod(0), atol=0.501)


@pytest.mark.parametrize(("shape", "side"), [((10, 10), 8), ((27, 43), 8), ((34, 50), 16)])
def test_moments(rng, shape, side):
    a, b = rng.random((2, *shape), np.float32)
    out = np.empty(((shape[0] - 2) // side, (shape[1] - 2) // side, 6, 6), np.float32)
    kernels.moments(a, b, side, out)
    mean = (a + b.astype(float)) / 2
    laplacian = sum(np.roll(mean, step, axis) for step in (1, -1) for axis in (0, 1)) - 4 * mean
    terms = np.array([np.ones(shape), mean, laplacian, *np.gradient(mean)[::-1], a - b])
    for row, column in np.ndindex(out.shape[:2]):
        cell = (
            terms[:, 1 + row * side :, 1 + column * side :][:, :side, :side].reshape(6, -1).copy()
        )
        cell[1] -= cell[1, 0]
        np.testing.assert_allclose(out[row, column], cell @ cell.T, atol=1e-3)


def test_wrong_shapes_are_refused():
    plane, out = np.zeros((9, 9), np.float32), np.zeros((1, 1, 1), np.uint8)
    weights, matrix = interpolation_weights(False), [1.0] * 9
    with pytest.raises(ValueError, match="do not fit"):
        kernels.moments(plane, plane, 8, np.empty((1, 1, 6, 6), np.float32))
    with pytest.raises(ValueError, match="margin"):
        kernels.warp(plane[:7, :, None], (0, 0), matrix, weights, out, (0, 0))
    with pytest.raises(ValueError, match="channels"):
        kernels.warp(np.zeros((9, 9, 3), np.float32), (0, 0), matrix, weights, out, (0, 0))
