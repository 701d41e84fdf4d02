"""Variational fusion in plain NumPy, on the paper's scale of 0..255."""

import numpy as np


def forward_differences(image):
    return np.diff(image, axis=1, append=image[:, -1:]), np.diff(image, axis=0, append=image[-1:])


def descend(image, pull, variation, fidelity, softening, steps):
    for _ in range(steps):
        dx, dy = forward_differences(image)
        rate = variation / np.sqrt(dx * dx + dy * dy + softening) + fidelity
        zero = image.dtype.type(0)
        across = np.diff(rate * dx, axis=1, prepend=zero)
        image = image + ((np.diff(rate * dy, axis=0, prepend=zero) - pull) + across)
    return image


def fuse(sources, alpha=0.05, beta=0.1, lambda1=4, lambda2=8, p=2.5, epsilon=1, iterations=50):
    # Mirrored sources give the Neumann borders.
    padded = np.pad(np.float32(sources), [(0, 0), (2, 2), (2, 2)], mode="symmetric")
    dy, dx = np.gradient(padded, axis=(1, 2))
    weights = np.sqrt(dx * dx + dy * dy)
    weights += ~weights.any(axis=0)
    weights /= weights.sum(axis=0)
    start, dx, dy = ((weights * field).sum(axis=0) for field in (padded, dx, dy))
    length = np.sqrt(dx * dx + dy * dy)
    gain = (1 + lambda1 * p ** (-length / lambda2)) * (length > epsilon + 1e-3)
    divergence = np.gradient(gain * dx, axis=1) + np.gradient(gain * dy, axis=0)
    inside = np.s_[2:-2, 2:-2]
    return descend(start[inside], 2 * beta * divergence[inside], alpha, 2 * beta, 0.01, iterations)
