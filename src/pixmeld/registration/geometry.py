"""3×3 matrices on (x, y, 1), where whole coordinates are the centres of pixels."""

import functools
import math

import numpy as np

from pixmeld.core.arrays import Array, Shape

Matrix = Array
Points = Array
"""One (x, y) per row."""


def project(matrix: Matrix, points: Points) -> Points:
    """Takes a stack of matrices too."""
    mapped = points @ np.swapaxes(matrix[..., :2], -1, -2) + matrix[..., None, :, 2]
    return np.asarray(mapped[..., :2] / mapped[..., 2:])


def inverse(matrix: Matrix) -> Matrix:
    return normalised(np.linalg.inv(matrix))


def normalised(matrix: Matrix) -> Matrix:
    return np.asarray(matrix / matrix[..., 2:, 2:])


def shift(x: float, y: float) -> Matrix:
    return np.array([[1, 0, x], [0, 1, y], [0, 0, 1]], float)


def zoom(x: float, y: float | None = None) -> Matrix:
    """To the same picture with `x` times as many columns and `y` times as many rows."""
    y = x if y is None else y
    return np.array([[x, 0, (x - 1) / 2], [0, y, (y - 1) / 2], [0, 0, 1]], float)


def centred(source: Shape, output: Shape, scale: float, angle: float = 0.0) -> Matrix:
    """Puts centre on centre, enlarged by `scale` and turned by `angle` radians."""
    cos, sin = scale * math.cos(angle), scale * math.sin(angle)
    turn = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
    there = shift((output[1] - 1) / 2, (output[0] - 1) / 2)
    return np.asarray(there @ turn @ shift((1 - source[1]) / 2, (1 - source[0]) / 2))


def fitted(source: Shape, output: Shape) -> Matrix:
    """Centres a picture in the output, as large as fits."""
    return centred(source, output, min(output[0] / source[0], output[1] / source[1]))


def corners(shape: Shape) -> Points:
    right, bottom = shape[1] - 1, shape[0] - 1
    return np.array([[0, 0], [right, 0], [right, bottom], [0, bottom]], float)


@functools.lru_cache(64)
def lattice(shape: Shape, count: int = 5) -> Points:
    """`count`² points that stand for equal parts of a picture; read-only."""
    shares = (np.arange(count) + 0.5) / count
    columns, rows = np.meshgrid(shares * shape[1] - 0.5, shares * shape[0] - 0.5)
    points = np.stack([columns.ravel(), rows.ravel()], 1)
    points.flags.writeable = False
    return points


def distance(first: Matrix, second: Matrix, shape: Shape) -> float:
    """The RMS distance between where two matrices put the pixels of a picture."""
    points = lattice(shape)
    return math.sqrt(np.square(project(first, points) - project(second, points)).sum(1).mean())


def magnification(matrix: Matrix, shape: Shape) -> float:
    """How much `matrix` enlarges the middle of a picture."""
    depth = matrix[2] @ (shape[1] / 2, shape[0] / 2, 1)
    return math.sqrt(abs(np.linalg.det(matrix) / depth**3))


def is_usable(matrix: Matrix, source: Shape, output: Shape) -> bool:
    """Whether it has an inverse, and neither picture reaches the other's horizon."""
    with np.errstate(all="ignore"):
        if not np.abs(matrix).max() < 1e12 or not abs(np.linalg.det(matrix)) > 1e-12:
            return False
        for forward, shape in ((matrix, source), (np.linalg.inv(matrix), output)):
            depths = corners(shape) @ forward[2, :2] + forward[2, 2]
            if not (depths / depths[np.abs(depths).argmax()]).min() > 0.01:
                return False
        return 1e-3 < magnification(matrix, source) < 1e3


def overlaps(matrix: Matrix, source: Shape, output: Shape) -> bool:
    """Whether a fair part of either picture lies in the other."""
    for forward, start, end in ((matrix, source, output), (inverse(matrix), output, source)):
        points = project(forward, lattice(start, 15)) + 0.5
        if ((points >= 0) & (points <= end[::-1])).all(1).any():
            return True
    return False
