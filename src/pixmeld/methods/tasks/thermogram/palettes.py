"""The palettes of a thermogram, from cold to hot."""

from functools import cache

import cv2
import numpy as np

from pixmeld.core.arrays import Array, Floats

PALETTES = ("iron", "white-hot", "black-hot", "rainbow", "inferno")

_STOPS = {
    # As iron glows, led in by blue and violet. Its lightness rises all the way.
    "iron": (
        (4, 2, 30),
        (26, 6, 104),
        (84, 6, 148),
        (146, 12, 150),
        (196, 36, 116),
        (228, 76, 48),
        (245, 122, 8),
        (253, 168, 4),
        (255, 210, 30),
        (255, 238, 130),
        (255, 254, 240),
    ),
    "white-hot": ((0, 0, 0), (255, 255, 255)),
    "black-hot": ((255, 255, 255), (0, 0, 0)),
}
_OPENCV = {"rainbow": cv2.COLORMAP_TURBO, "inferno": cv2.COLORMAP_INFERNO}


def colors(palette: str, positions: Array) -> Floats:
    """RGB on 0..1, along a new last axis, for `positions` from 0 (coldest) to 1 (hottest)."""
    stops = _stops(palette)
    places = np.linspace(0, 1, len(stops))
    return np.stack([np.interp(positions, places, c) for c in stops.T], -1).astype(np.float32)


@cache
def _stops(palette: str) -> Array:
    if palette in _STOPS:
        return np.asarray(np.divide(_STOPS[palette], 255))
    ramp = np.arange(256, dtype=np.uint8)[None]
    return np.asarray(cv2.applyColorMap(ramp, _OPENCV[palette])[0, :, ::-1] / 255)
