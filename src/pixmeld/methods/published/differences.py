"""Forward differences and their adjoint, with no flow through the border."""

import numpy as np

from pixmeld.core.arrays import Array


def gradient(image: Array) -> Array:
    """The differences to the right and downward, on a new first axis. The last are 0."""
    field = np.zeros((2, *image.shape), image.dtype)
    np.subtract(image[:, 1:], image[:, :-1], out=field[0, :, :-1])
    np.subtract(image[1:], image[:-1], out=field[1, :-1])
    return field


def divergence(field: Array) -> Array:
    """By backward differences: the negative adjoint of `gradient`."""
    across, down = field[0, :, :-1], field[1, :-1]
    total: Array = np.zeros_like(field[0])
    total[:, :-1] += across
    total[:, 1:] -= across
    total[:-1] += down
    total[1:] -= down
    return total
