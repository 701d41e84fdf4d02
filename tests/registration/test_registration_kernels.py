import numpy as np
import pytest

from pixmeld._native import registration as kernels
from pixmeld._native import scanline
from pixmeld.registration.warping import interpolation_weights, lanczos_cubics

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


def along_first_axis(values, places):
    """Lanczos interpolation of each column at its own `places`, with the edge continued."""
    taps = np.floor(places).astype(int) + np.arange(-2, 4)[:, None, None]
    weights = np.sinc(places - taps) * np.sinc((places - taps) / 3)
    picked = values[np.clip(taps, 0, len(values) - 1), np.arange(places.shape[1])]
    return (picked * (weights / weights.sum(0))[..., None]).sum(0)


@pytest.mark.parametrize("shape", [*SHAPES, (30, 1100)])
@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_scanline_warp(rng, shape, channels, dtype):
    matrix = np.array([[1.031, 0.043, -1.37], [-0.012, 0.97, 4.61], [1e-5, -2e-5, 1]])
    image = (255 * rng.random((*shape, channels))).astype(dtype)
    out = np.empty((shape[0] + 4, shape[1] + 4, channels), dtype)
    for strip in ((0, 3), (3, len(out))):
        scanline.warp(image, (2, 1), matrix.ravel().tolist(), lanczos_cubics(), out, (1, 0), *strip)

    # Where each column of the output crosses each row of the source, and some rows beyond it.
    v, u = np.mgrid[-20 : shape[0] + 20, 1 : out.shape[1] + 1]
    (a, b, c), (d, e, f), (g, h, i) = matrix
    y = (v * (g * u + i) - d * u - f) / (e - v * h)
    crossings = (a * u + b * y + c) / (g * u + h * y + i) - 2
    rows = image[np.clip(v[:, 0] - 1, 0, shape[0] - 1)]
    across = along_first_axis(rows.swapaxes(0, 1), crossings.T).swapaxes(0, 1)
    y, u = np.mgrid[: len(out), 1 : out.shape[1] + 1]
    expected = along_first_axis(across, (d * u + e * y + f) / (g * u + h * y + i) + 20)
    if dtype != np.float32:
        expected = np.clip(expected, 0, np.iinfo(dtype).max)
    np.testing.assert_allclose(out, expected, atol=0.4 if dtype == np.float32 else 0.9)


@pytest.mark.parametrize("entry", [0.0, 50.0, np.nan, np.inf, -1e300])
def test_scanline_warp_stays_inside_whatever_the_matrix(entry):
    out, image = np.empty((70, 600, 3), np.uint8), np.full((9, 9, 3), 7, np.uint8)
    for matrix in ([entry] * 9, [entry, 0, 0, entry, 1, 0, 0, 0, 1]):
        scanline.warp(
            image, (0, 0), list(map(float, matrix)), lanczos_cubics(), out, (0, 0), 0, len(out)
        )
        assert out.max() < 10
