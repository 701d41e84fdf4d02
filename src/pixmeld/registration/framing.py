"""Whose frame the output takes, once the sources are aligned."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pixmeld.core.alignment import Alignment
from pixmeld.core.arrays import Shape
from pixmeld.core.errors import PixmeldError
from pixmeld.core.source import Source
from pixmeld.core.stack import Stack
from pixmeld.registration import dense, geometry
from pixmeld.registration.flow_warp import FlowWarp
from pixmeld.registration.geometry import Matrix
from pixmeld.registration.warping import warps_of

_LEGIBLE_SIDE = 640
"""In pixels: a view is enlarged to this, if the photo has as many, so that a legend can be read."""
_ROUNDING_UP = 1.25
"""A view that is within this factor of the photo's size is given that size."""


def in_frame_of(stack: Stack, alignment: Alignment, position: int) -> Alignment:
    """The same alignment of `stack`, in the frame of the original at `position`."""
    shape = stack.originals[position].header.shape
    framed = _reframed(alignment, stack.originals, position, np.eye(3), shape)
    if framed is alignment or not any(isinstance(w, FlowWarp) for w in alignment.warps):
        return framed
    # A flow holds only for the frame in which it was found.
    return dense.with_flow(stack, framed)


def in_view_of(stack: Stack, alignment: Alignment, position: int) -> Alignment:
    """The same alignment, filled by the view of one source, with all the detail of the others."""
    warp, shape = alignment.warps[position], stack.originals[position].header.shape
    if not (warp and warp.moves):
        return alignment
    wanted = max(
        _ROUNDING_UP * geometry.magnification(warp.matrix, shape), _LEGIBLE_SIDE / max(shape)
    )
    fits = min(alignment.shape[0] / shape[0], alignment.shape[1] / shape[1])
    height, width = (round(side * max(1, min(wanted, fits))) for side in shape)
    zoom = geometry.zoom(width / shape[1], height / shape[0])
    return _reframed(alignment, stack.originals, position, zoom, (height, width))


def _reframed(
    alignment: Alignment, sources: Sequence[Source], position: int, own: Matrix, shape: Shape
) -> Alignment:
    """With an output of `shape`, in which the source at `position` has the matrix `own`."""
    chosen, name = alignment.warps[position], sources[position].name
    if chosen is None:
        raise PixmeldError(f"the output cannot take the frame of {name}, which was skipped")
    if shape == alignment.shape and np.array_equal(chosen.matrix, own):
        return alignment
    change = own @ np.linalg.inv(chosen.matrix)
    matrices: list[Matrix | None] = []
    for source, warp in zip(sources, alignment.warps, strict=True):
        # Sources that lie alike keep the exact matrix, so that none is resampled for a rounding.
        if warp is None or np.array_equal(warp.matrix, chosen.matrix):
            matrices.append(own if warp else None)
            continue
        matrix = geometry.normalised(change @ warp.matrix)
        if not geometry.is_usable(matrix, source.header.shape, shape):
            raise PixmeldError(f"{source.name} would fold over in the frame of {name}")
        matrices.append(matrix)
    return replace(alignment, shape=shape, warps=warps_of(sources, matrices, shape, alignment.kind))
