"""Blends a source that covers part of the picture into the others, so that no box shows."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from pixmeld.core.arrays import Array, Buffers, Floats
from pixmeld.core.frame import Frame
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


def opacities_of(frames: Sequence[Frame], narrowness: Array) -> list[Floats | None]:
    """How far each frame covers each pixel; `None` for one that needs no blending in.

    A tile that lies wholly inside a narrower view has no coverage, yet must match its neighbours.
    """
    return [
        None
        if frame.coverage is None and not is_narrow
        else np.ascontiguousarray(np.broadcast_to(frame.opacity(), frame.shape))
        for frame, is_narrow in zip(frames, narrowness, strict=True)
    ]


def backdrop_of(
    index: int, planes: Floats, opacities: Sequence[Floats | None], narrowness: Array
) -> Floats:
    """What one plane fades into: the mean of the wide ones among the others, or else itself."""
    others = [i for i in range(len(planes)) if i != index]
    if len(others) == 1 and opacities[others[0]] is None:
        return np.asarray(planes[others[0]])
    shown = {i: np.float32(1) if (o := opacities[i]) is None else o for i in others}
    weights = {i: shown[i] * float(max(1 - narrowness[i], _LEAST_SHOWN)) for i in others}
    weights[index] = 1 - reduce(np.maximum, shown.values())
    return np.asarray(sum(w * planes[i] for i, w in weights.items()) / sum(weights.values()))


def blend_in(
    plane: Floats,
    opacity: Floats,
    backdrop: Floats,
    level: int,
    share: float,
    warm: float,
    buffers: Buffers,
) -> Floats:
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

    Returns:
        What stayed for being warm.
    """
    shading = buffers.get("shading", plane.shape)
    np.minimum(plane, 1 - share * (1 - warm), out=shading)
    for each in (plane, shading):
        each -= backdrop
        each *= opacity
    warmth: Floats = plane - shading
    difference = gaussian_pyramid(shading, level, buffers, "difference")[-1]
    shown = gaussian_pyramid(opacity, level, buffers, "shown")[-1]
    difference *= np.maximum(1 - shown**_EDGE_POWER, share) / np.maximum(shown, _LEAST_SHOWN)
    plane -= opacity * expanded(difference, plane.shape)
    plane += backdrop
    return warmth


def keep_shading(image: Floats, planes: Floats, warmth: list[Floats], narrowness: Array) -> None:
    """Give a coarse level of the result, in place, the widest view's shading plus any `warmth`.

    Blending adds contrast, which would stop where the narrower views do. Between two views that
    are both wide, it goes on everywhere and can stay.
    """
    if (share := float(np.sort(narrowness)[1])) > 0:
        image += share * (planes[narrowness.argmin()] + reduce(np.maximum, warmth) - image)
