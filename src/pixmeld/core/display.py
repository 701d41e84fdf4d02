"""Pictures of any type and number of bands, as a screen can show them."""

import numpy as np

from pixmeld.core.arrays import Array
from pixmeld.core.frame import Frame
from pixmeld.core.source import Raster
from pixmeld.core.values import Range, from_unit

_FAINT = 1 / 15
"""Deep data that fills less than this share of its range would look blank, so it is stretched."""


def for_screen(raster: Raster, data_range: Range) -> tuple[Array, str | None]:
    """Height × width × 1 or 3 in uint8, black where there is no value; and a remark on changes."""
    shown, bands = screen_range(raster, data_range), raster.pixels.shape[2]
    remark = None if bands in (1, 3) else f"the mean of {bands} bands"
    return to_screen(raster, shown), remark if shown == data_range else "stretched for display"


def screen_range(raster: Raster, data_range: Range) -> Range:
    """The stored values to show as black and white: `data_range`, unless the picture is faint."""
    if raster.pixels.dtype == np.uint8:
        return data_range
    low, high = raster.extremes()
    is_faint = 0 < high - low < _FAINT * data_range[1] - _FAINT * data_range[0]
    return (low, high) if is_faint else data_range


def to_screen(raster: Raster, shown: Range) -> Array:
    """The pixels of `for_screen`, given the `screen_range`. Parts of one picture then agree."""
    frame = Frame.of_raster(raster, shown)
    if frame.channels in (1, 3) and frame.pixels.dtype == np.uint8 and shown == (0, 255):
        pixels = frame.pixels
    else:
        values = frame.values() if frame.channels in (1, 3) else frame.luma()[..., None]
        pixels = from_unit(values, np.dtype(np.uint8), (0, 255))
    return pixels if frame.coverage is None else pixels * (frame.coverage > 0)[..., None]
