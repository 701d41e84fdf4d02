"""Fits a matrix to matched points, some of them wrong and some known in one direction only."""

from typing import NamedTuple

import numpy as np

from pixmeld._native import matching
from pixmeld.core.arrays import Array, Shape
from pixmeld.registration import geometry
from pixmeld.registration.geometry import Matrix, Points

# Each model's parameters, as changes to the first eight entries of the identity matrix.
_ENTRY = np.eye(8)
MODELS = {
    "translation": _ENTRY[[2, 5]],
    "similarity": np.array([_ENTRY[2], _ENTRY[5], _ENTRY[0] + _ENTRY[4], _ENTRY[3] - _ENTRY[1]]),
    "affine": _ENTRY[:6],
    "homography": _ENTRY,
}
_STIFFNESS = 100
"""As if each parameter were known to a twentieth of the picture."""
_LEAST_SPREAD = 0.25
"""A squared misfit, in standard deviations. Nothing that fits better counts as an outlier."""


class Matches(NamedTuple):
    points: Points
    targets: Points
    precision: Array
    """For each target, a 2×2 matrix that takes its error to standard deviations."""

    def misfits(self, matrix: Matrix) -> Array:
        """Squared errors, in standard deviations."""
        errors = geometry.project(matrix, self.points) - self.targets
        scaled = self.precision[..., 0] * errors[:, :1] + self.precision[..., 1] * errors[:, 1:]
        return np.asarray(scaled[:, 0] ** 2 + scaled[:, 1] ** 2)

    def gain(self, matrix: Matrix, rival: Matrix) -> float:
        """The mean log ratio of the rival's errors to those of `matrix`; outliers count little."""
        return float(np.log((1 + self.misfits(rival)) / (1 + self.misfits(matrix))).mean() / 2)


class Fit(NamedTuple):
    matrix: Matrix
    variance: float
    """Of a pixel's position, averaged over the picture."""


def fit(matches: Matches, model: str, shape: Shape, start: Matrix, rounds: int = 4) -> Fit:
    """Reweighted least squares with Cauchy weights. What the points leave open stays at `start`."""
    unit = 2 / max(shape)
    to_unit = geometry.centred(shape, (1, 1), unit)
    from_unit = np.linalg.inv(to_unit)
    basis = MODELS[model]
    points, targets = (geometry.project(to_unit, p) for p in (matches.points, matches.targets))
    weights = np.ascontiguousarray(matches.precision / unit, float)
    begun = (geometry.normalised(to_unit @ start @ from_unit) - np.eye(3)).ravel()[:8]
    prior = parameters = basis @ begun / np.square(basis).sum(1)
    stiffness, sums = _STIFFNESS * np.eye(len(basis)), np.empty((8, 9))
    for _ in range(rounds):
        given = points, targets, weights, parameters @ basis
        spread = matching.normal_equations(*given, _LEAST_SPREAD, sums)
        covariance = np.linalg.inv(basis @ sums[:, :8] @ basis.T + stiffness)
        parameters = covariance @ (basis @ sums[:, 8] + _STIFFNESS * prior)
    change = np.append(parameters @ basis, 0).reshape(3, 3)
    probes = geometry.project(to_unit, geometry.lattice(shape, 3))
    reach = _derivatives(probes, probes).reshape(-1, 8) @ basis.T / unit
    variance = spread * float(((reach @ covariance) * reach).sum()) / len(probes)
    return Fit(geometry.normalised(np.eye(3) + from_unit @ change @ to_unit), variance)


def least_squares(points: Points, targets: Points, model: str) -> Matrix:
    """For points that are all right. Raises `LinAlgError` if they do not fix the matrix."""
    basis = MODELS[model]
    design = _derivatives(points, targets).reshape(-1, 8) @ basis.T
    lengths = np.linalg.norm(design, axis=0) + 1e-300
    parameters, _, rank, _ = np.linalg.lstsq(design / lengths, (targets - points).ravel(), 1e-8)
    if rank < len(basis):
        raise np.linalg.LinAlgError
    return np.asarray(np.eye(3) + np.append(parameters / lengths @ basis, 0).reshape(3, 3))


def _derivatives(points: Points, targets: Points) -> Array:
    """How each point's (x, y) moves with each of the eight entries."""
    derivatives = np.zeros((len(points), 2, 8))
    derivatives[:, 0, :2] = derivatives[:, 1, 3:5] = points
    derivatives[:, 0, 2] = derivatives[:, 1, 5] = 1
    derivatives[:, :, 6:] = -targets[:, :, None] * points[:, None, :]
    return derivatives


def steps(xx: Array, xy: Array, yy: Array, x: Array, y: Array, damping: float) -> Points:
    """Solves symmetric 2×2 systems, damped so that a straight edge does not slide along itself."""
    ridge = damping * (xx + yy) + 1e-12
    xx, yy = xx + ridge, yy + ridge
    return np.asarray(
        np.stack([yy * x - xy * y, xx * y - xy * x], 1) / (xx * yy - xy * xy)[:, None]
    )


def precision(xx: Array, xy: Array, yy: Array, floor: float) -> Array:
    """From information matrices, adding an error of `floor` pixels that no match is free of."""
    determinant = np.maximum(xx * yy - xy * xy, 0)
    extra = floor**2 * determinant
    divisor = 1 + floor**2 * (xx + yy + extra)
    xx, xy, yy = (xx + extra) / divisor + 1e-9, xy / divisor, (yy + extra) / divisor
    # The Cholesky factor.
    factor = np.zeros((len(xx), 2, 2))
    factor[:, 0, 0] = np.sqrt(xx)
    factor[:, 0, 1] = xy / factor[:, 0, 0]
    factor[:, 1, 1] = np.sqrt(np.maximum(yy - factor[:, 0, 1] ** 2, 0))
    return factor
