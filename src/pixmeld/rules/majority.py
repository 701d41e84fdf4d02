"""The consistency check: a coefficient follows the source that most of its neighbours chose."""

import cv2
import numpy as np

from pixmeld.core.arrays import Array

KEEP = 0xFFFF
"""No source: a tie among the rule's winners, or a coefficient that the vote leaves alone."""


def overruled(winners: Array, count: int, window: int) -> Array:
    """The source that each coefficient must come from instead, or `KEEP`.

    Ties cast no vote and a tied vote changes nothing, so the order of the sources cannot matter.
    """
    most = np.zeros(winners.shape, np.uint16)
    chosen = np.full(winners.shape, KEEP, np.uint16)
    for index in range(count):
        ballots = (winners == index).view(np.uint8)
        votes = cv2.boxFilter(ballots, cv2.CV_16U, (window, window), normalize=False)
        # Arithmetic on the masks is several times as fast as assigning through them.
        chosen += (votes > most) * (np.uint16(index) - chosen)
        chosen |= (votes == most) * np.uint16(KEEP)
        np.maximum(most, votes, out=most)
    chosen |= (chosen == winners) * np.uint16(KEEP)
    return chosen
