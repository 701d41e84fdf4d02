"""Fuses a full circle without a seam: its ends are continued round, and the overlap cross-faded."""

from dataclasses import replace

import numpy as np

from pixmeld.core.arrays import Array, Floats, Shape
from pixmeld.methods.tasks.exposure.blending import Shot


def overlap_of(shape: Shape) -> int:
    """How many columns are added at each end: enough to fade over the blend's broadest shading."""
    return min(shape[0] // 2, shape[1] // 2)


def continued(shot: Shot, overlap: int) -> Shot:
    """`shot` with `overlap` columns of its other end at each end."""

    def padded(image: Array) -> Array:
        return np.concatenate([image[:, image.shape[1] - overlap :], image, image[:, :overlap]], 1)

    frame, source_map = shot
    coverage = None if frame.coverage is None else padded(frame.coverage)
    frame = replace(frame, pixels=padded(frame.pixels), coverage=coverage)
    return Shot(frame, padded(source_map) if isinstance(source_map, np.ndarray) else source_map)


def closed(image: Floats, overlap: int) -> Floats:
    """The circle, from a fusion of `continued` shots whose last axis is columns. It is a view."""
    width = image.shape[-1] - 2 * overlap
    # Both ends show the same columns, each fused better the further they are from its own edge.
    start, end = image[..., : 2 * overlap], image[..., width:]
    share = np.sin(np.linspace(0, np.pi / 2, 2 * overlap, dtype=np.float32)) ** 2
    start[...] = end[...] = end + (start - end) * share
    return image[..., overlap : overlap + width]
