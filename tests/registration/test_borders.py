import numpy as np
from pictures import colour, worst

from pixmeld.core.source import ArraySource, Raster
from pixmeld.registration import borders


def test_a_gap_is_filled_at_the_frames_own_exposure():
    # Repeated, so that the frame shows each tone of the gap elsewhere.
    reference = np.tile(colour((96, 64)), (1, 2, 1))
    darker = np.uint8(255 * (reference / 255) ** (1.6, 2, 2.4) + 0.5)
    coverage = np.full(reference.shape[:2], 255, np.uint8)
    coverage[:, :6] = 0
    frame = Raster(darker * (coverage > 0)[..., None], None, coverage)
    filled = borders.filled(frame, ArraySource(reference, "reference"))
    assert worst(filled.pixels, darker) <= 1
