import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from pixmeld._native import matching


@pytest.mark.parametrize("shape", [(1, 9), (2, 2), (30, 41)])
@pytest.mark.parametrize("tilt", [0, 2e-3, -1 / 16, np.nan])
@pytest.mark.parametrize("turn", [0.0013, 0.1113])
def test_pull(rng, shape, tilt, turn):
    plane, out = rng.random(shape, np.float32), np.empty((23, 50), np.float32)
    matrix = np.array([[1.0037, turn, -1.371], [-turn, 1.1319, 0.613], [tilt, 0, 1]])
    matching.pull(plane, matrix.ravel().tolist(), out)
    mapped = np.tensordot(matrix, [*np.indices(out.shape)[::-1], np.ones(out.shape)], 1)
    with np.errstate(divide="ignore"):
        places = np.nan_to_num(mapped[1::-1] / mapped[2], nan=-1).clip(-1, 99)
    expected = map_coordinates(plane, places, order=1, cval=np.nan)
    np.testing.assert_allclose(out, expected, atol=1e-4)


def plain_solve(terms, independent):
    """By least squares on one cell's terms: one, mean, Laplacian, two slopes, difference."""

    def without(count):
        known = terms[:count].T
        return terms - (known @ np.linalg.lstsq(known, terms.T)[0]).T

    contrast, difference = np.square(without(1)[[1, 5]]).sum(1)
    *slopes, rest = without(3)[3:]
    tensor, pull = slopes @ np.transpose(slopes), slopes @ rest
    move = np.linalg.solve(tensor + 1e-3 * np.trace(tensor) * np.eye(2), pull)
    noise = (rest @ rest - move @ pull + 0.1 * (difference - rest @ rest)) / independent
    return [contrast, difference, *move, *(tensor / noise).flat[[0, 1, 3]]]


def test_solve_cells_takes_the_most_alike_pair(rng):
    terms = rng.normal(size=(3, 5, 6, 64))
    terms[:, :, 0] = 1
    best = [2, 0, 1, 1, 2]
    terms[best, range(5), 5] *= 0.2
    terms[0, 2, 1:] = terms[:, 4, 1:] = np.nan
    out = np.empty((7, 5))
    matching.solve_cells(np.float32(terms @ terms.swapaxes(2, 3)), 5.0, out)
    expected = [plain_solve(terms[pair, cell], 5) for cell, pair in enumerate(best[:4])]
    np.testing.assert_allclose(out.T, [*expected, [0] * 7], rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(("count", "least"), [(0, 0.25), (1, 0.25), (40, 0.25), (41, 1e3)])
def test_normal_equations(rng, count, least):
    points, targets = rng.normal(size=(2, count, 2))
    weights, change, out = rng.normal(size=(count, 2, 2)), rng.normal(size=8), np.empty((8, 9))
    spread = matching.normal_equations(points, targets, weights, change, least, out)
    rows = np.zeros((count, 2, 9))
    rows[:, 0, :3] = rows[:, 1, 3:6] = np.column_stack([points, np.ones(count)])
    rows[..., 6:8], rows[..., 8] = -targets[..., None] * points[:, None], targets - points
    rows = weights @ rows
    misfits = np.square(rows @ [*change, -1]).sum(1)
    assert spread == pytest.approx(max([least, *np.sort(misfits)[count // 2 :][:1]]))
    cauchy = 1 / (1 + misfits / (2 * spread))
    np.testing.assert_allclose(out, np.einsum("n,nri,nrj->ij", cauchy, rows[..., :8], rows))


def test_wrong_shapes_are_refused():
    with pytest.raises(ValueError, match="do not fit"):
        matching.solve_cells(np.zeros((1, 4, 6, 6), np.float32), 1.0, np.empty((7, 3)))
    points, weights = np.zeros((3, 2)), np.zeros((3, 2, 2))
    with pytest.raises(ValueError, match="differ in size"):
        matching.normal_equations(points, points[:2], weights, np.zeros(8), 1.0, np.empty((8, 9)))
    with pytest.raises(ValueError, match="do not fit"):
        matching.normal_equations(points, points, weights, np.zeros(8), 1.0, np.empty((8, 8)))
