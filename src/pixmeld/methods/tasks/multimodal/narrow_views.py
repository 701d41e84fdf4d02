"""Blends a source that covers part of the picture into the others, so that no box shows."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from pixmeld.core.arrays import Array, Buffers, Floats
from pixmeld.transforms.pyramid import expanded, gaussian_pyramid

_LEAST_SHOWN = 0.02
"""A mean over less of a neighbourhood than this is faded out, since it would be mostly noise."""
_EDGE_POWER = 3
"""On a straight edge half of a neighbourhood is shown; this power takes 7/8 of the step there."""


def brightest_shown(planes: Floats, opacities: Sequence[Floats | None]) -> Floats:
    """The greatest value at each pixel, with the narrower views faded to black at their edges."""
    pairs = zip(planes, opacities, strict=True)
    brightest: Floats = reduce(np.maximum, (p if o is None else p * o for p, o in pairs))
    return brightest


def backdrop_of(planes: Floats, opacities: Sequence[Floats | None]) -> Floats:
    """What the narrower views fade into: the mean of the whole planes, or else of what is shown."""
    whole = [plane for plane, opacity in zip(planes, opacities, strict=True) if opacity is None]
    if whole:
        return whole[0] if len(whole) == 1 else np.asarray(np.mean(whole, axis=0))
    weights = np.array(opacities)
    mean: Floats = (planes * weights).sum(axis=0) / np.maximum(weights.sum(axis=0), _LEAST_SHOWN**2)
    return mean


def blend_in(
    plane: Floats,
    opacity: Floats,
    backdrop: Floats,
    level: int,
    share: float,
    warm: float,
    buffers: Buffers,
) -> None:
    """Fade a narrower view into `backdrop`, in place, and give it that one's broad shading.

    Args:
        plane: The narrower view.
        opacity: How far it covers each pixel.
        backdrop: What the other sources show.
        level: The pyramid level of the shading.
        share: How much of the shading it takes on in its middle. Toward its edge it takes all,
            or the fade would be an outline, and often the strongest.
        warm: What is above this value is no shading, as far as `share` says, and stays.
        buffers: For scratch.
    """
    shading = buffers.get("shading", plane.shape)
    np.minimum(plane, 1 - share * (1 - warm), out=shading)
    for each in (plane, shading):
        each -= backdrop
        each *= opacity
    difference = gaussian_pyramid(shading, level, buffers, "difference")[-1]
    shown = gaussian_pyramid(opacity, level, buffers, "shown")[-1]
    difference *= np.maximum(1 - shown**_EDGE_POWER, share) / np.maximum(shown, _LEAST_SHOWN)
    plane -= opacity * expanded(difference, plane.shape)
    plane += backdrop


def keep_shading(image: Floats, planes: Floats, narrowness: Array) -> None:
    """Give a coarse level of the result, in place, the shading that its planes now share.

    Blending adds contrast, which would stop where the narrower views do. They differ from the
    widest only by what is warm.
    """
    if (share := float(np.sort(narrowness)[1])) > 0:
        image += share * (planes.max(axis=0) - image)
