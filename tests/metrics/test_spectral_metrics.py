"""SAM, ERGAS and Q2n against known values and a literal reading of their definitions."""

import numpy as np
import pytest
from pan_scenes import ground

from pixmeld import metrics

pytestmark = pytest.mark.filterwarnings("ignore:.*data range")


def conjugate(x):
    return np.concatenate([x[..., :1], -x[..., 1:]], -1)


def product(x, y):
    if x.shape[-1] == 1:
        return x * y
    (a, b), (c, d) = np.split(x, 2, -1), np.split(y, 2, -1)
    halves = product(a, c) - product(conjugate(d), b), product(d, a) + product(b, conjugate(c))
    return np.concatenate(halves, -1)


def plain_q2n(fused, reference):
    padding = [(0, -side % 32) for side in fused.shape[:2]] + [(0, 0)]
    images, found = [np.pad(x, padding, "symmetric") for x in (reference, fused)], []
    bands = fused.shape[2]
    for top, left in np.ndindex(*(side // 32 for side in images[0].shape[:2])):
        x, y = (i[32 * top :][:32, 32 * left :][:, :32].reshape(-1, bands) for i in images)
        ones = np.ones((1024, 2 ** int(np.ceil(np.log2(bands))) - bands))
        x, y = (np.hstack([(v - x.mean(0)) / x.std(0, ddof=1) + 1, ones]) for v in (x, y))
        covariance = np.linalg.norm(product(x - x.mean(0), conjugate(y - y.mean(0))).mean(0))
        a, b = (np.linalg.norm(v.mean(0)) for v in (x, y))
        found.append(2 * covariance / (x.var(0) + y.var(0)).sum() * 2 * a * b / (a * a + b * b))
    return np.mean(found)


@pytest.mark.parametrize("bands", [1, 3, 4, 8])
def test_q2n(rng, bands):
    reference = rng.random((70, 45, bands))
    fused = 0.6 * reference + 0.3 * reference[..., rng.permutation(bands)] ** 2
    found = metrics.q2n(fused, reference=reference, alpha=False)
    assert found == pytest.approx(plain_q2n(fused, reference), rel=1e-5)
    assert metrics.q2n(reference, reference=reference, alpha=False) == pytest.approx(1)


@pytest.mark.parametrize("dtype", ["u2", "i2", "f4", "f8"])
def test_ratios_and_angles_count_from_a_stored_zero(dtype):
    reference = np.full((4, 4, 4), [1000, 2000, 3000, 500], dtype)
    brighter = (reference * 1.1).round().astype(dtype)
    found = metrics.score(brighter, reference=reference, metrics="sam,ergas", alpha=False)
    assert found == pytest.approx({"sam": 0, "ergas": 2.5}, abs=1e-3)

    a, b = np.full((2, 2, 2), [900, 0], dtype), np.full((2, 2, 2), [700, 700], dtype)
    a[0, 0] = 0
    assert metrics.sam(a, reference=b, alpha=False) == pytest.approx(45, abs=1e-3)


def test_bands_must_match():
    with pytest.warns(UserWarning, match="has 3 bands but the reference has 4"):
        assert np.isnan(metrics.sam(ground()[..., :3], reference=ground(), alpha=False))
