"""One pass over the stack, which keeps a running weighted mean and no frame."""

from typing import NamedTuple

import numpy as np

from pixmeld._native import focus as kernels
from pixmeld.core.arrays import Floats, Shape
from pixmeld.core.frame import Frame
from pixmeld.core.stack import Stack
from pixmeld.core.threads import over_strips, parallel_fold
from pixmeld.methods.base import Fused, Plan
from pixmeld.methods.tasks.focus.detail import FocusMeasure, Tone
from pixmeld.methods.tasks.focus.rating import LEVELS, NO_WEIGHT, rate
from pixmeld.methods.tasks.focus.retouching import ColorGrain, Seams
from pixmeld.methods.tasks.focus.survey import FocusStatistics
from pixmeld.transforms.pyramid import expanded, halved

_BYTES_IN_PROGRESS = 1 << 30
_BYTES_PER_PIXEL = 20
"""Of a frame in progress: its pixels before and after warping, and its measures."""


class _Rated(NamedTuple):
    """A frame that is ready to be blended in. Its planes live in the buffers of `measure`."""

    index_in_stack: int
    frame: Frame
    tone: Tone
    rating: Floats
    trimmed_luma: Floats
    measure: FocusMeasure


class Blender(Plan[FocusStatistics]):
    """Each thread decodes, warps and rates a frame of its own, and then waits to blend it."""

    def __init__(self, shape: Shape, halvings: int) -> None:
        self._shape, self._halvings = shape, halvings
        self._idle: list[FocusMeasure] = []

    def fuse(self, stack: Stack, statistics: FocusStatistics, *, want_map: bool) -> Fused:
        shape, highest, color_noise = self._shape, statistics.highest, statistics.color_noise
        planes = np.zeros((stack.channels, *shape), np.float32)
        log_total = np.full(shape, NO_WEIGHT, np.float32)
        depth = np.zeros(shape, np.float32) if want_map else None
        seams = Seams(planes.shape, self._halvings)
        grain = ColorGrain(planes.shape, color_noise) if color_noise else None

        def rated(index: int) -> _Rated:
            frame, measure = stack[index], self._take_measure()
            tone = Tone(statistics.white, statistics.clip, statistics.gains[index])
            found = measure.measure(frame, tone, LEVELS)
            rating = rate(measure, found, statistics.noise, steady_light=statistics.steady_light)
            return _Rated(index, frame, tone, rating, found.trimmed_luma, measure)

        def blend(ready: _Rated) -> None:
            index, frame, tone, rating, trimmed_luma, measure = ready
            seams.add(frame, tone, rating)
            if grain:
                grain.add(frame, statistics.gains[index])
            if self._halvings:
                # The kernel takes the last step to full size itself.
                rating = expanded(rating, halved(shape))
            given = *tone.reading(frame), rating, trimmed_luma, frame.coverage, index
            over_strips(kernels.blend, shape, *given, log_total, depth, planes)
            self._idle.append(measure)

        at_once = max(1, _BYTES_IN_PROGRESS // (_BYTES_PER_PIXEL * shape[0] * shape[1]))
        parallel_fold(rated, blend, statistics.order, stage="Fusing", at_once=min(at_once, 4))
        if self._halvings:
            # Large frames need the room for what follows.
            self._idle.clear()
        seams.soften(planes, highest)
        if grain:
            grain.reduce(planes, highest)
        return Fused(np.moveaxis(planes, 0, 2), depth)

    def _take_measure(self) -> FocusMeasure:
        try:
            return self._idle.pop()
        except IndexError:
            return FocusMeasure(self._halvings)
