"""The pixel, pyramid and rule kernels against plain NumPy."""

import numpy as np
import pytest
from kernel_tools import blank, each_shape, expanded, reduced, run, smooth

from pixmeld._native import pixels, pyramid, rules


@each_shape
@pytest.mark.parametrize("channels", [1, 3, 5])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_mix_and_store(shape, channels, dtype, rng):
    white = 1 if dtype is np.float32 else np.iinfo(dtype).max
    image = (rng.random((*shape, channels)) * white).astype(dtype)
    weights = rng.random(channels, np.float32) / white
    mixed = run(pixels.mix, blank(shape), image, weights, 0.25)
    np.testing.assert_allclose(mixed, image @ weights.astype(float) + 0.25, atol=1e-5)

    planes = rng.uniform(-0.2, 1.2, (channels, *shape)).astype(np.float32)
    planes[0, 0, 0] = np.nan
    values = np.moveaxis(planes, 0, 2)
    for layout in (values, values.copy()):
        stored = run(pixels.store, blank(values.shape, dtype), layout)
        expected = np.nan_to_num(values.astype(float)).clip(0, 1) * white
        np.testing.assert_allclose(stored, expected, atol=0.51 if white > 1 else 0)


@each_shape
def test_recolor_keeps_luminance_and_hue(shape, rng):
    donor, luma = rng.integers(0, 256, (*shape, 3), np.uint8), rng.random(shape, np.float32)
    weights = np.array([0.299, 0.587, 0.114])
    chroma = (donor - (donor @ weights)[..., None]) / 255
    room = np.minimum((1 - luma) / chroma.max(axis=2), luma / -chroma.min(axis=2))
    expected = luma[..., None] + chroma * np.minimum(room, 1)[..., None]
    found = run(pixels.recolor, blank((*shape, 3)), luma, donor, 1 / 255)
    np.testing.assert_allclose(found, expected, atol=1e-5)


@each_shape
def test_extremes(shape, rng):
    image = rng.standard_normal((*shape, 2), np.float32)
    assert pixels.extremes(image, 0, shape[0]) == (image.min(), image.max())
    for bad in (np.nan, -np.nan, np.inf, -np.inf):
        image[-1, -1, -1] = bad
        assert not np.isfinite(pixels.extremes(image, 0, shape[0])).all()


@each_shape
@pytest.mark.parametrize("floor", [0.0, 0.1])
def test_pyramid_steps(shape, floor, rng):
    image = rng.random(shape, np.float32)
    coarse = run(pyramid.reduce, blank(reduced(image).shape), image)
    np.testing.assert_allclose(coarse, reduced(image), atol=1e-6)
    base = expanded(coarse, shape)
    detail = run(pyramid.split, blank(shape), image, coarse, floor)
    expected = (image + floor) / (base + floor) - 1 if floor else image - base
    np.testing.assert_allclose(detail, expected, atol=1e-5)
    rebuilt = run(pyramid.merge, blank(shape), detail, coarse, floor)
    np.testing.assert_allclose(rebuilt, image, atol=1e-6)


@each_shape
@pytest.mark.parametrize("window", [1, 3, 5])
@pytest.mark.parametrize("threshold", [0.6, 1.0])
def test_fuse_pair(shape, window, threshold, rng):
    a = rng.random(shape, np.float32)
    b = 0.8 * a + 0.5 * rng.random(shape, np.float32)
    coarse = rng.random(reduced(a).shape, np.float32)
    band_a, band_b = (x - expanded(reduced(x), shape) for x in (a, b))
    energy_a, energy_b = (smooth(band**2, np.ones(window)) for band in (band_a, band_b))
    match = 2 * smooth(band_a * band_b, np.ones(window)) / (energy_a + energy_b + 1e-30)
    weak = 0 if threshold == 1 else np.maximum(0.5 - 0.5 * (1 - match) / (1 - threshold), 0)
    weight = np.where(energy_a > energy_b, 1 - weak, weak)
    expected = expanded(coarse, shape) + weight * band_a + (1 - weight) * band_b
    levels = (a, reduced(a), b, reduced(b), coarse)
    for clip in (False, True):
        found = run(pyramid.fuse_pair, blank(shape), *levels, 0.0, window, threshold, clip)
        np.testing.assert_allclose(found, expected.clip(0, 1) if clip else expected, atol=1e-5)


@each_shape
@pytest.mark.parametrize("parts", [1, 2])
def test_rule_kernels(shape, parts, rng):
    band, kept = rng.standard_normal((2, *shape, parts), np.float32)
    for window in (1, 3, 5, 9):
        expected = smooth((band**2).sum(axis=2), np.ones(window))
        np.testing.assert_allclose(run(rules.energy, blank(shape), band, window), expected, 1e-5)

    activity, best = rng.integers(0, 3, (2, *shape)).astype(np.float32)
    wins, loses = activity > best, activity < best
    expected = np.select([wins[..., None], loses[..., None]], [band, kept], np.maximum(band, kept))
    np.testing.assert_array_equal(run(rules.take, kept.copy(), activity, band, best), expected)

    highest = best.copy()
    winners = run(rules.rank, np.ones(shape, np.uint16), activity, 7, highest)
    np.testing.assert_array_equal(winners, np.select([wins, loses], [7, 1], 0xFFFF))
    np.testing.assert_array_equal(highest, np.maximum(activity, best))

    joint, total = rng.uniform(1, 3, shape).astype(np.float32), np.ones(shape, np.float32)
    share = np.clip(((joint - total) / 2 - 0.5) / 0.5, 0, 1)[..., None]
    found = run(rules.match, kept.copy(), joint, total, band, 3, 0.5)
    np.testing.assert_allclose(found, kept + share * (band / 3 - kept), atol=1e-5)

    expected = np.where((winners == 7)[..., None], band, kept)
    np.testing.assert_array_equal(run(rules.follow, kept.copy(), winners, 7, band), expected)


@each_shape
def test_match_pair_kernel(shape, rng):
    a, b = rng.standard_normal((2, *shape), np.float32)
    b += a
    of_a, of_b, cross = (smooth(term, np.ones(3)) for term in (a * a, b * b, 2 * a * b))
    kept = np.where(of_a > of_b, a, b)
    share = np.clip((cross / (of_a + of_b) - 0.5) / 0.5, 0, 1)
    found = run(rules.match_pair, blank(shape), a, b, 0.5)
    np.testing.assert_allclose(found, kept + share * ((a + b) / 2 - kept), atol=1e-5)


@each_shape
@pytest.mark.parametrize("window", [1, 3, 5, 21])
def test_vote_kernel(shape, window, rng):
    winners = rng.choice(np.uint16([0, 1, 2, 0xFFFF]), shape)
    padded = np.pad(winners, window // 2, "reflect")
    squares = np.lib.stride_tricks.sliding_window_view(padded, (window, window))
    votes = np.stack([(squares == source).sum(axis=(2, 3)) for source in range(3)])
    clear = ((votes == votes.max(axis=0)).sum(axis=0) == 1) & (votes.argmax(axis=0) != winners)
    found = run(rules.vote, np.zeros(shape, np.uint16), winners, 3, window)
    np.testing.assert_array_equal(found, np.where(clear, votes.argmax(axis=0), 0xFFFF))


def test_kernels_refuse_what_they_cannot_index():
    image = blank((8, 8))
    with pytest.raises(ValueError, match="half"):
        pyramid.reduce(image, blank((5, 4)), 0, 4)
    with pytest.raises(ValueError, match="strip"):
        pyramid.reduce(image, blank((4, 4)), 0, 5)
    for wrong in (image[:, ::2], image.astype(float)):
        with pytest.raises(TypeError):
            pyramid.reduce(wrong, blank((4, 4)), 0, 4)
