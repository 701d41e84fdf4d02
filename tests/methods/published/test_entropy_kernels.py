"""The Gram-matrix kernel against the paper's matrices, which have a row per coefficient."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from pixmeld._native import entropy as kernels

SIZES = [((1, 1), 5, 1), ((1, 7), 3, 4), ((6, 2), 5, 1), ((4, 70), 5, 1), ((9, 261), 7, 4)]
PAPERS_SIZE = ((3, 4), 15, 1)
FLAT = 0.01


def windows(fields, window, stride):
    """… × rows × columns × the values of each window."""
    padding = [(0, 0)] * (fields.ndim - 2) + [(window // 2, window // 2 + stride)] * 2
    padded = np.pad(np.float64(fields), padding, mode="symmetric")
    views = sliding_window_view(padded, (window, window), axis=(-2, -1))
    rows, columns = (np.arange(0, side, stride) + stride // 2 for side in fields.shape[-2:])
    picked = views[..., rows[:, None], columns, :, :]
    return picked.reshape(*picked.shape[:-2], -1)


def unit(vectors, axis):
    centred = vectors - vectors.mean(axis=axis, keepdims=True)
    return centred / np.maximum(np.linalg.norm(centred, axis=axis, keepdims=True), 1e-9)


def von_neumann(states):
    """Equations 7 and 10, for equally likely states along the first axis."""
    density = np.einsum("s...i,s...j->...ij", states, states) / len(states)
    values = np.maximum(np.linalg.eigvalsh(density), 1e-300)
    return -(values * np.log(values)).sum(axis=-1)


def entropy(fields, window, stride=1, choice=None, flat=FLAT):
    out = np.full([-(-side // stride) for side in fields.shape[2:]], np.nan, np.float32)
    kernels.window_entropy(choice, flat, fields, window, stride, out, 0, len(out))
    return out


def related_fields(rng, shape):
    """From unrelated to nearly equal, across the image."""
    share = np.linspace(0, 0.98, shape[-1])
    return np.float32(share * rng.random(shape[1:]) + (1 - share) * rng.random(shape))


@pytest.mark.parametrize(("shape", "window", "stride"), [*SIZES[1:], PAPERS_SIZE])
@pytest.mark.parametrize("count", [2, 3, 6])
def test_correlation_entropy_of_the_chosen_group(rng, shape, window, stride, count):
    fields = related_fields(rng, (count, 3, *shape))
    states = windows(fields, window, stride)
    choice = rng.integers(0, 3, states.shape[2:4], np.uint8)
    states = np.take_along_axis(states, choice[None, None, ..., None], axis=1)[:, 0]
    expected = von_neumann(unit(states, axis=-1))
    np.testing.assert_allclose(entropy(fields, window, stride, choice), expected, atol=1e-4)


@pytest.mark.parametrize(("shape", "window", "stride"), [*SIZES, PAPERS_SIZE])
def test_entropy_of_unit_vectors(rng, shape, window, stride):
    vectors = unit(rng.random((6, *shape)) + np.arange(6)[:, None, None] / 4, axis=0)
    expected = von_neumann(windows(vectors, window, stride).swapaxes(0, -1))
    found = entropy(np.float32(vectors)[:, None], window, stride, flat=0.0)
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("shape", [(1, 1), (5, 66)])
@pytest.mark.parametrize("value", [0, 0.3, 977.7])
def test_flat_fields_have_the_most_entropy(shape, value):
    fields = np.full((6, 1, *shape), value, np.float32)
    np.testing.assert_allclose(entropy(fields, 15), np.log(6), atol=1e-6)
    np.testing.assert_allclose(entropy(0 * fields, 15, flat=0.0), np.log(5), atol=1e-5)


@pytest.mark.parametrize(("shape", "window", "stride"), [*SIZES, PAPERS_SIZE])
def test_energy_is_the_mean_square_of_each_window(rng, shape, window, stride):
    fields = rng.random((2, 1, *shape), np.float32)
    expected = np.mean(windows(fields[:, 0], window, stride) ** 2, axis=-1)
    out = np.full(expected.shape, np.nan, np.float32)
    for row in range(out.shape[1]):
        kernels.window_energy(fields, window, stride, out, row, row + 1)
    np.testing.assert_allclose(out, expected, rtol=1e-5)


def test_kernels_refuse_what_they_would_overrun():
    fields, out = np.zeros((6, 1, 4, 5), np.float32), np.zeros((4, 5), np.float32)
    for arguments, message in [
        ((None, FLAT, fields[:4], 3, 1, out, 0, 4), "2, 3 or 6"),
        ((None, FLAT, fields, 3, 2, out, 0, 4), "differ"),
        ((None, FLAT, fields, 3, 0, out, 0, 4), "empty"),
        ((None, FLAT, fields, 3, 1, out, 0, 5), "outside"),
        ((np.zeros((4, 4), np.uint8), FLAT, fields, 3, 1, out, 0, 4), "differ"),
    ]:
        with pytest.raises(ValueError, match=message):
            kernels.window_entropy(*arguments)
    with pytest.raises(ValueError, match="per field"):
        kernels.window_energy(fields, 3, 1, out[None], 0, 4)
