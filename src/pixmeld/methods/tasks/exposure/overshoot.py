"""Brings a pyramid blend back into range.

The blend keeps every edge at the contrast of the frame that shows it best. Summed from a sunlit sky
down to a shaded lawn, those steps span more than black to white.
"""

import numpy as np

from pixmeld.core.arrays import Buffers, Floats
from pixmeld.core.frame import luma_weights
from pixmeld.transforms.pyramid import expanded, gaussian_pyramid

_KEPT_ABOVE_BLACK = 0.62
"""The share of its best-exposed level that an area keeps at least: a stop and a half less."""
_KEPT_BELOW_WHITE = 0.3
"""The same for its distance from white. It is less, because windows and lamps must look bright."""
_OCTAVES = (2, 3, 4)
"""The corrections' scales, below the blend's coarsest: 1/4 to 1/16 of the picture's shorter side.

The broad ones take most of the overshoot, and cannot be seen as halos. Finer ones look flat.
"""
_WIDEST_KNEE = 0.08
"""On 0..1: how far from black or white the toe or shoulder may begin."""


def restore_range(planes: Floats, best_exposed: Floats, levels: int) -> Floats:
    """Subtract the luminance's smoothed overshoot, in place, which keeps detail and colour.

    Args:
        planes: The blend, reduced, as channels × height × width.
        best_exposed: The frames' weighted mean at that size, which is always in range.
        levels: How many levels the blend has above that size.

    Returns:
        The knee for what overshoot is left in finer detail: positive for a toe where the blend is
        darker than the frames, negative for a shoulder, and 0 where they agree.
    """
    overshot, best_exposed = _luma(planes), np.clip(_luma(best_exposed), 0, 1)
    floor = best_exposed * np.float32(_KEPT_ABOVE_BLACK)
    ceiling = 1 - (1 - best_exposed) * np.float32(_KEPT_BELOW_WHITE)
    blend, buffers = overshot.copy(), Buffers()
    for octaves in _OCTAVES:
        correction = np.minimum(np.maximum(blend, floor), ceiling) - blend
        coarse = gaussian_pyramid(correction, max(levels - octaves, 0), buffers, None)[-1]
        blend += expanded(coarse, blend.shape)
    planes += blend - overshot
    knee: Floats = np.clip((best_exposed - blend) / 2, -_WIDEST_KNEE, _WIDEST_KNEE)
    return knee


def _luma(planes: Floats) -> Floats:
    return np.asarray(sum(map(np.multiply, planes, luma_weights(len(planes)))), np.float32)
