"""The majority check: a coefficient follows the source that most of its neighbours chose."""

import numpy as np

from pixmeld._native import rules as kernels
from pixmeld.core.arrays import Array
from pixmeld.core.threads import over_strips
from pixmeld.rules.base import parts

KEEP = 0xFFFF
"""No source: a tie among the rule's winners, or a coefficient that the vote leaves alone."""


def overruled(winners: Array, count: int, window: int) -> Array:
    """Return the index of the source that each coefficient must come from instead, or `KEEP`.

    Ties cast no vote and a tied vote changes nothing, so the order of the sources cannot matter.

    Args:
        winners: The index of the source that the rule chose for each coefficient.
        count: The number of sources.
        window: The side of the square that votes, in coefficients; odd.
    """
    winners = np.require(winners, np.uint16, ("C", "A"))
    chosen = np.empty_like(winners)
    over_strips(kernels.vote, winners.shape, winners, count, window, chosen)
    return chosen


def follow_vote(chosen: Array, source: int, band: Array, fused: Array) -> None:
    """Copy one source's `band` into `fused`, wherever `chosen` holds that source's index."""
    over_strips(kernels.follow, chosen.shape, chosen, source, parts(band), parts(fused))
