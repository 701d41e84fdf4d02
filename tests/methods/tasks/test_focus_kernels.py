"""The focus kernels against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pixmeld._native import focus as kernels
from pixmeld._native import pyramid

SHAPES = [(1, 1), (1, 6), (5, 1), (2, 2), (3, 4), (9, 37)]
CLIP, WHITE = 0.9, 0.8
BINOMIAL = np.outer([1, 2, 1], [1, 2, 1]) / 16


def windows(plane, reach):
    padded = np.pad(plane, reach, "reflect")
    return np.lib.stride_tricks.sliding_window_view(padded, (2 * reach + 1,) * 2)


def filtered(plane, taps):
    return (windows(plane, 1) * taps).sum(axis=(2, 3))


def halved(rng, shape):
    """A random coarse level, and what it expands to."""
    coarse = rng.random([(side + 1) // 2 for side in shape], np.float32)
    fine = np.zeros(shape, np.float32)
    pyramid.merge(fine, coarse, 0.0, fine, 0, shape[0])
    return coarse, fine


def in_two_strips(kernel, rows, *arguments):
    kernel(*arguments, 0, rows // 2)
    kernel(*arguments, rows // 2, rows)


@pytest.fixture(params=[("u1", 3), ("u2", 1), ("f4", 5)], ids=str)
def kind(request):
    return request.param


def random_frame(rng, shape, kind):
    """A kernel's first arguments, and the channels as it should read them."""
    dtype, channels = kind
    top = {"u1": 255, "u2": 65535, "f4": 1}[dtype]
    pixels = (rng.random((*shape, channels)) * top).astype(dtype)
    flicker = np.float32([1.1, 0.9, 1, 1, 1][:channels])
    values = pixels / top - 0.01
    matched = np.maximum(values * flicker, CLIP - 8 * (CLIP - values))
    matched = np.minimum(matched, np.maximum(values, CLIP))
    values = np.moveaxis(np.where(flicker == 1, values, matched), 2, 0)
    weights = np.float32(rng.dirichlet(np.ones(channels)))
    return (pixels, (1 / top, -0.01, CLIP, WHITE), flicker, weights), values


@pytest.mark.parametrize("shape", SHAPES)
def test_measure(rng, shape, kind):
    given, values = random_frame(rng, shape, kind)
    detail, luma = np.full((2, *shape), np.nan, np.float32)
    in_two_strips(kernels.measure, shape[0], *given, detail, luma)

    ring = np.pad(np.zeros((3, 3), bool), 1, constant_values=True)
    trimmed = [np.minimum(v, windows(v, 2)[..., ring].max(axis=2)) for v in values.clip(0) / WHITE]
    laplacian = np.array([[0, 1, 0], [1, -4, 1], [0, 1, 0]])
    expected = np.mean([filtered(filtered(v, BINOMIAL), laplacian) ** 2 for v in trimmed], axis=0)
    assert_allclose(detail, expected, atol=1e-5)
    assert_allclose(luma, np.tensordot(given[3], trimmed, 1), atol=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_rate(rng, shape):
    detail, luma = rng.random((2, *shape), np.float32) ** 8
    (wider, wider_fine), (bias, bias_fine) = halved(rng, shape), halved(rng, shape)
    out = np.empty(shape, np.float32)
    in_two_strips(kernels.rate, shape[0], detail, luma, wider, bias, 4.0, 12.0, 0.1, out)
    expected = 4 * np.log(filtered(detail, BINOMIAL) + wider_fine) + bias_fine
    assert_allclose(out, expected - 12 * np.log(filtered(luma, BINOMIAL) + 0.1), atol=2e-5)


@pytest.mark.parametrize("half_size", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_blend(rng, shape, kind, half_size):
    log_total, depth = np.full(shape, -1e20, np.float32), np.zeros(shape, np.float32)
    image = np.zeros((kind[1], *shape), np.float32)
    frames, weights = [], []
    for index in range(3):
        given, values = random_frame(rng, shape, kind)
        coarse, rating = (np.float32(8) * plane for plane in halved(rng, shape))
        luma = rng.random(shape, np.float32)
        coverage = rng.choice(np.uint8([0, 9, 255]), shape) if index != 1 else None
        inputs = coarse if half_size else rating, luma, coverage, index
        in_two_strips(kernels.blend, shape[0], *given, *inputs, log_total, depth, image)

        spike = (np.tensordot(given[3], values.clip(0) / WHITE, 1) - luma) ** 2
        opacity = 1 if coverage is None else coverage / 255
        frames.append(values)
        weights.append(np.exp(rating - 6 * spike / (spike + 0.01)) * opacity)
    shares = weights / np.sum(weights, axis=0)
    assert_allclose(image, (shares[:, None] * frames).sum(axis=0), atol=2e-5)
    assert_allclose(depth, np.tensordot(range(3), shares, 1), atol=5e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_blend_both(rng, shape, kind):
    log_total = np.full(shape, -1e20, np.float32)
    plain, smooth = np.zeros((2, kind[1], *shape), np.float32)
    ratings = 100 + 30 * rng.random((3, *shape), np.float32)
    frames = [random_frame(rng, shape, kind) for _ in ratings]
    for (given, _), rating in zip(frames, ratings, strict=True):
        in_two_strips(kernels.blend_both, shape[0], *given, rating, log_total, plain, smooth)
    shares = np.exp(np.float64(ratings) - np.logaddexp.reduce(np.float64(ratings)))[:, None]
    assert_allclose(plain, (shares * [values for _, values in frames]).sum(axis=0), atol=2e-5)
    smoothed = [[filtered(v, BINOMIAL) for v in values] for _, values in frames]
    assert_allclose(smooth, (shares * smoothed).sum(axis=0), atol=2e-5)


def test_wrong_shapes_are_refused(rng):
    given, _ = random_frame(rng, (4, 6), ("u1", 3))
    plane, small, planes = (np.ones(s, np.float32) for s in [(4, 6), (2, 2), (2, 4, 6)])
    for call in (
        lambda: kernels.measure(*given, plane, small, 0, 4),
        lambda: kernels.measure(*given, plane, plane, 0, 5),
        lambda: kernels.measure(*given[:3], given[3][:2], plane, plane, 0, 4),
        lambda: kernels.rate(plane, plane, small, small, 1.0, 1.0, 1.0, plane, 0, 4),
        lambda: kernels.blend(*given, plane, plane, None, 0, plane, None, planes, 0, 4),
        lambda: kernels.blend_both(*given, plane, plane, planes, planes, 0, 4),
    ):
        with pytest.raises(ValueError, match=r"size|strip|channel|half"):
            call()
