import numpy as np
import pytest

from pixmeld.methods.base import Tiling
from pixmeld.parallel.tile_grid import lay_out


@pytest.mark.parametrize(
    ("side", "margin", "period"), [(64, 0, 1), (64, 16, 8), (48, 32, 32), (16, 64, 64), (50, 7, 12)]
)
def test_tiles_cover_the_image_once_with_their_margin_and_on_the_period(side, margin, period):
    shape = (203, 330)
    covered = np.zeros(shape, int)
    for tile in lay_out(shape, side, Tiling(margin, period)):
        covered[tile.context][tile.inner] += 1
        for window, context, length in zip(tile.window, tile.context, shape, strict=True):
            assert context.start % period == 0
            assert context.stop % period == 0 or context.stop == length
            assert 0 <= max(window.start - margin, 0) - context.start < period
            assert 0 <= context.stop - min(window.stop + margin, length) < period
    assert (covered == 1).all()
