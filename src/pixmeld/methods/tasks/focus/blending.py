"""The pass over the frames at full size, which keeps a running weighted mean and no frame."""

from typing import NamedTuple

import numpy as np

from pixmeld.core.arrays import Floats, Shape
from pixmeld.core.frame import Frame
from pixmeld.core.stack import Stack
from pixmeld.core.threads import parallel_fold
from pixmeld.methods.base import Fused, Plan
from pixmeld.methods.tasks.focus.constants import Constants
from pixmeld.methods.tasks.focus.depth import DepthMap
from pixmeld.methods.tasks.focus.detail import FocusMeasure, MeasurePool, Measures
from pixmeld.methods.tasks.focus.rating import Rater
from pixmeld.methods.tasks.focus.retouching import ColorGrain, Seams
from pixmeld.methods.tasks.focus.running_mean import RunningMean
from pixmeld.methods.tasks.focus.survey import FocusStatistics
from pixmeld.transforms.pyramid import halved

_BYTES_IN_PROGRESS = 1 << 30
_BYTES_PER_PIXEL = 16
"""Of a frame in progress: its pixels before and after warping, and its measures."""


class _Rated(NamedTuple):
    """A frame that is ready to be blended in. Its planes live in the buffers of `measure`."""

    index_in_stack: int
    frame: Frame
    found: Measures
    rating: Floats
    measure: FocusMeasure


class Blender(Plan[FocusStatistics]):
    """Each thread decodes, warps and rates a frame of its own, and then waits to blend it."""

    def __init__(self, shape: Shape, halvings: int, constants: Constants) -> None:
        self._shape, self._halvings, self._constants = shape, halvings, constants
        self._measures = MeasurePool(halvings)

    def fuse(self, stack: Stack, statistics: FocusStatistics, *, want_map: bool) -> Fused:
        shape, halvings, tones = self._shape, self._halvings, statistics.tones
        guide = statistics.guide and statistics.guide.window(stack.corner, shape)
        rater = Rater(stack, halvings, statistics.noise, guide, self._constants)
        mean = RunningMean(stack.channels, shape)
        planes, color_noise = mean.planes, statistics.color_noise
        depth = (
            DepthMap(halved(shape, halvings), len(stack), statistics.noise) if want_map else None
        )
        # A rating that is expanded from a smaller size makes no step within one pixel.
        seams = None if halvings else Seams(planes.shape)
        grain = ColorGrain(planes.shape, color_noise) if color_noise else None

        def rated(index: int) -> _Rated:
            frame, measure = stack[index], self._measures.take()
            found = measure.measure(frame, tones[index], trim=True)
            return _Rated(index, frame, found, rater.rate(measure, found), measure)

        def blend(ready: _Rated) -> None:
            index, frame, found, rating, measure = ready
            mean.add(frame, rating, tones[index], found.spots)
            if seams:
                seams.add(frame, tones[index], rating, found.spots)
            if grain:
                grain.add(frame, tones[index])
            if depth:
                coverage, step = frame.coverage, 1 << halvings
                coverage = None if coverage is None else coverage[::step, ::step].copy()
                depth.add(index, measure, found, rating, coverage)
            self._measures.idle.append(measure)

        at_once = max(1, _BYTES_IN_PROGRESS // (_BYTES_PER_PIXEL * shape[0] * shape[1]))
        parallel_fold(rated, blend, statistics.order, stage="Fusing", at_once=min(at_once, 4))
        if halvings:
            # Large frames need the room for what follows.
            self._measures.idle.clear()
        if seams:
            seams.soften(planes, statistics.highest)
        if grain:
            grain.reduce(planes, statistics.highest)
        image = np.moveaxis(planes, 0, 2)
        if not depth:
            return Fused(image)
        source_map, confidence = depth.finish(shape, guide.depth if guide else None)
        return Fused(image, source_map, confidence=confidence)
