"""A reconstruction of the variational paper's rival, for that paper's experiment only.

Fang, Li, Zhang and Shen, "A variational method for multisource remote-sensing image fusion", 2013.
The model follows its abstract; the solver and the constants are not checked against its text. That
is why pixmeld does not offer it as a method.
"""

from collections.abc import Sequence

import numpy as np
from scipy.fft import dctn, idctn

from experiments._page import to_bytes
from pixmeld.methods.published.differences import divergence, gradient

FIDELITY = 0.5
"""μ: the weight that holds the result to the weighted mean of the sources."""
UNIFORMITY = 0.1
"""η: the weight that draws the result towards mid-grey."""
PENALTY = 0.5
"""ρ of the split Bregman iteration. It sets the speed of convergence, and not the minimum."""


def fang(
    sources: Sequence[np.ndarray], *, uniformity: float = UNIFORMITY, steps: int = 50
) -> np.ndarray:
    """Fuse 8-bit grey sources by minimising ∫|∇u − g| + η/2 ∫(u − ½)² + μ/2 ∫(u − u₀)², on 0..1.

    u₀ and g are the means of the sources and of their gradients, weighted by gradient magnitude.

    Args:
        sources: Pictures of one size.
        uniformity: η.
        steps: The number of split Bregman iterations, which start from u₀.
    """
    planes = np.array(sources) / 255
    fields = np.array([gradient(plane) for plane in planes])
    # The small term gives equal weights where no source has a gradient.
    weights = np.linalg.norm(fields, axis=1) + 1e-12
    weights /= weights.sum(axis=0)
    start, target = (weights * planes).sum(axis=0), (weights[:, None] * fields).sum(axis=0)

    # With mirrored borders the DCT diagonalises the Laplacian, so one division solves for u.
    down, across = (2 - 2 * np.cos(np.pi * np.arange(side) / side) for side in start.shape)
    eigenvalues = FIDELITY + uniformity + PENALTY * (down[:, None] + across)
    image, bregman = start, np.zeros_like(target)
    for _ in range(steps):
        residual = _shrink(gradient(image) - target + bregman, 1 / PENALTY)
        pull = PENALTY * divergence(residual + target - bregman)
        image = idctn(dctn(FIDELITY * start + uniformity / 2 - pull) / eigenvalues)
        bregman += gradient(image) - target - residual
    return to_bytes(255 * image)


def _shrink(field: np.ndarray, threshold: float) -> np.ndarray:
    """Shorten each vector by `threshold`, or to zero if it is shorter than that."""
    return field * (1 - threshold / np.maximum(np.linalg.norm(field, axis=0), threshold))
