"""The focus kernels against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pixmeld._native import focus as kernels
from pixmeld._native import pyramid

SHAPES = [(1, 1), (1, 6), (5, 1), (2, 2), (3, 4), (9, 37)]
CLIP, WHITE, STEADY = 0.9, 0.8, 0.85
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


def matched(values, flicker):
    scaled = values + (flicker - 1) * np.minimum(values, 2 * (STEADY - values).clip(0))
    scaled = np.minimum(np.maximum(scaled, CLIP - 8 * (CLIP - values)), np.maximum(values, CLIP))
    return np.where(flicker == 1, values, scaled)


def random_frame(rng, shape, kind):
    """A kernel's first arguments, and the channels as it should read them."""
    dtype, channels = kind
    top = {"u1": 255, "u2": 65535, "f4": 1}[dtype]
    pixels = (rng.random((*shape, channels)) * top).astype(dtype)
    flicker = np.float32([1.2, 0.9, 1, 1, 1][:channels])
    values = np.moveaxis(matched(pixels / top - 0.01, flicker), 2, 0)
    return (pixels, (1 / top, -0.01, CLIP, WHITE, STEADY), flicker), values


@pytest.mark.parametrize(("halve", "trim"), [(True, True), (False, True), (False, False)])
@pytest.mark.parametrize("shape", SHAPES)
def test_measure(rng, shape, kind, halve, trim):
    given, values = random_frame(rng, shape, kind)
    size = [-(-side >> halve) for side in shape]
    detail, grey = np.full((2, *size), np.nan, np.float32)
    spots = np.empty(shape, np.uint8) if trim else None
    in_two_strips(kernels.measure, size[0], *given, halve, detail, grey, spots)

    if halve:
        pixels, (gain, offset, *_), flicker = given
        values = matched(pixels.mean(axis=2) * gain + offset, flicker.mean())[None]
    trimmed = values = values.clip(0) / WHITE
    if trim:
        ring = np.pad(np.zeros((3, 3), bool), 1, constant_values=True)
        rings = np.array([windows(v, 2)[..., ring] for v in values])
        trimmed = values.clip(rings.min(axis=3), rings.max(axis=3))
        excess = np.mean(values - trimmed, axis=0) ** 2
        assert_allclose(spots, 255 * excess / (excess + 0.01), atol=0.51)
    laplacian = np.array([[0, 1, 0], [1, -4, 1], [0, 1, 0]])
    expected = np.mean([filtered(filtered(v, BINOMIAL), laplacian) ** 2 for v in trimmed], axis=0)
    for found, plane in ((detail, expected), (grey, trimmed.mean(axis=0))):
        reduced = filtered(filtered(plane, BINOMIAL), BINOMIAL)[::2, ::2]
        assert_allclose(found, reduced if halve else plane, atol=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_rate(rng, shape):
    detail, grey = rng.random((2, *shape), np.float32) ** 4
    halves, (wider, bias, darkness, darkest) = zip(
        *(halved(rng, shape) for _ in range(4)), strict=True
    )
    out = np.empty(shape, np.float32)
    in_two_strips(kernels.rate, shape[0], detail, grey, *halves, 4.0, 0.3, 1.5, out)
    ratio = np.clip((filtered(grey, BINOMIAL) + 0.3) / darkest, 1, 1.5)
    expected = 4 * np.log(filtered(detail, BINOMIAL) + wider) + bias - darkness * np.log(ratio)
    assert_allclose(out, expected, atol=2e-5)


def running_shares(ratings):
    """Each frame's share, if those under exp(-7) of the sum before them are left out."""
    weights = []
    for rating in np.float64(ratings):
        weights.append(np.exp(rating) * (np.exp(rating + 7) > sum(weights)))
    return (weights / np.sum(weights, axis=0))[:, None]


@pytest.mark.parametrize("half_size", [False, True])
@pytest.mark.parametrize("shape", [*SHAPES, (3, 300)])
def test_blend(rng, shape, kind, half_size):
    log_total, image = np.full(shape, -1e20, np.float32), np.zeros((kind[1], *shape), np.float32)
    frames, ratings = [], []
    for index, offset in enumerate([0, 0, -40, 0]):
        given, values = random_frame(rng, shape, kind)
        coarse, rating = (np.float32(8) * plane + offset for plane in halved(rng, shape))
        spots = rng.integers(0, 256, shape, np.uint8) if index else None
        coverage = rng.choice(np.uint8([0, 9, 255]), shape) if index != 1 else None
        inputs = coarse if half_size else rating, spots, coverage
        in_two_strips(kernels.blend, shape[0], *given, *inputs, log_total, image)

        opacity = 1 if coverage is None else np.maximum(coverage / 255, 1e-200)
        frames.append(values)
        ratings.append(rating + np.log(opacity) - (0 if spots is None else spots * (8 / 255)))
    assert_allclose(image, (running_shares(ratings) * frames).sum(axis=0), atol=2e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_blend_both(rng, shape, kind):
    log_total = np.full(shape, -1e20, np.float32)
    plain, smooth = np.zeros((2, kind[1], *shape), np.float32)
    ratings = 100 + 30 * rng.random((3, *shape), np.float32)
    frames = [random_frame(rng, shape, kind) for _ in ratings]
    for (given, _), rating in zip(frames, ratings, strict=True):
        in_two_strips(kernels.blend_both, shape[0], *given, rating, log_total, plain, smooth)
    shares = running_shares(ratings)
    assert_allclose(plain, (shares * [values for _, values in frames]).sum(axis=0), atol=2e-5)
    smoothed = [[filtered(v, BINOMIAL) for v in values] for _, values in frames]
    assert_allclose(smooth, (shares * smoothed).sum(axis=0), atol=2e-5)


def test_wrong_shapes_are_refused(rng):
    given, _ = random_frame(rng, (4, 6), ("u1", 3))
    plane, small, planes = (np.ones(s, np.float32) for s in [(4, 6), (2, 2), (2, 4, 6)])
    for call in (
        lambda: kernels.measure(*given, False, plane, small, None, 0, 4),
        lambda: kernels.measure(*given, False, plane, plane, np.uint8(small), 0, 4),
        lambda: kernels.measure(*given, False, plane, plane, None, 0, 5),
        lambda: kernels.measure(*given[:2], given[2][:2], False, plane, plane, None, 0, 4),
        lambda: kernels.measure(*given, True, plane, plane, None, 0, 2),
        lambda: kernels.rate(plane, plane, *[small] * 4, 1.0, 1.0, 1.0, plane, 0, 4),
        lambda: kernels.blend(*given, plane, None, None, plane, planes, 0, 4),
        lambda: kernels.blend_both(*given, plane, plane, planes, planes, 0, 4),
    ):
        with pytest.raises(ValueError, match=r"size|strip|channel|half"):
            call()
