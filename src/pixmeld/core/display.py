"""Pictures of any type and number of bands, as a screen can show them."""

import numpy as np

from pixmeld.core.arrays import Array
from pixmeld.core.frame import Frame
from pixmeld.core.source import Raster
from pixmeld.core.values import UNIT, Range, from_unit, to_unit

_FAINT = 1 / 15
"""Deep data that fills less than this share of its range would look blank, so it is stretched."""


def for_screen(raster: Raster, data_range: Range) -> tuple[Array, str | None]:
    """Height × width × 1 or 3 in uint8, black where there is no value; and a remark on changes."""
    frame, remark = Frame.of_raster(raster, data_range), None
    is_deep = frame.pixels.dtype != np.uint8
    if frame.channels not in (1, 3):
        values, remark = frame.luma()[..., None], f"the mean of {frame.channels} bands"
    elif not is_deep and data_range == (0, 255) and frame.coverage is None:
        return frame.pixels, None
    else:
        values = frame.values()
    low, high = Raster(values, None, frame.coverage).extremes()
    if is_deep and 0 < high - low < _FAINT:
        values, remark = to_unit(values, (low, high)), "stretched for display"
    if frame.coverage is not None:
        values[frame.coverage == 0] = UNIT[0]
    return from_unit(values, np.dtype(np.uint8), (0, 255)), remark
