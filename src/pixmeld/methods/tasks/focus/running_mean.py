"""A weighted mean of frames that keeps none of them."""

import numpy as np

from pixmeld._native import focus as kernels
from pixmeld.core.arrays import Array, Floats
from pixmeld.core.frame import Frame
from pixmeld.core.threads import over_strips
from pixmeld.methods.tasks.focus.detail import Tone
from pixmeld.transforms.pyramid import expanded, halved

NO_WEIGHT = -1e20
"""Below any rating."""


class RunningMean:
    """The mean, in `planes`, of frames that are each weighted by the exponential of a rating."""

    def __init__(self, channels: int, shape: tuple[int, ...]) -> None:
        self.planes: Floats = np.empty((channels, *shape), np.float32)
        self._log_total = np.empty(shape, np.float32)
        # Fresh memory is slow to touch. Left to the first frame, that would hold up all threads.
        over_strips(self._clear, shape)

    def _clear(self, top: int, bottom: int) -> None:
        self.planes[:, top:bottom] = 0
        self._log_total[top:bottom] = NO_WEIGHT

    def add(
        self, frame: Frame, rating: Floats, tone: Tone | None = None, spots: Array | None = None
    ) -> None:
        """Mix in a frame, whose `rating` may be at any level of its pyramid.

        Where `spots` marks a pixel, it loses to equally rated frames.
        """
        if rating.shape != frame.shape:
            # The kernel takes the last step itself.
            rating = expanded(rating, halved(frame.shape))
        given = *(tone or Tone()).reading(frame), rating, spots, frame.coverage
        over_strips(kernels.blend, frame.shape, *given, self._log_total, self.planes)
