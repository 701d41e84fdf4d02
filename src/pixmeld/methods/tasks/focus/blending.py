"""One pass over the stack, which keeps a running weighted mean and no frame."""

import numpy as np

from pixmeld._native import focus as kernels
from pixmeld.core.arrays import Shape
from pixmeld.core.stack import Stack
from pixmeld.core.threads import over_strips
from pixmeld.methods.base import Fused, Plan
from pixmeld.methods.tasks.focus.detail import Meter, Tone
from pixmeld.methods.tasks.focus.rating import LEVELS, NO_WEIGHT, rate
from pixmeld.methods.tasks.focus.retouching import ColorGrain, Seams
from pixmeld.methods.tasks.focus.survey import FocusStatistics
from pixmeld.transforms.pyramid import expanded, halved


class Blender(Plan[FocusStatistics]):
    def __init__(self, shape: Shape, halvings: int) -> None:
        self._shape = shape
        self._meter = Meter(halvings)

    def fuse(self, stack: Stack, statistics: FocusStatistics, *, want_map: bool) -> Fused:
        shape, meter = self._shape, self._meter
        used, highest, color_noise = statistics.used, statistics.highest, statistics.color_noise
        planes = np.zeros((stack.channels, *shape), np.float32)
        log_total = np.full(shape, NO_WEIGHT, np.float32)
        depth = np.zeros(shape, np.float32) if want_map else None
        seams = Seams(planes.shape, meter.halvings)
        grain = ColorGrain(planes.shape, color_noise) if color_noise else None

        for index, gains, frame in zip(used, statistics.gains, stack.select(used), strict=True):
            tone = Tone(statistics.white, statistics.clip, gains)
            measures = meter.measure(frame, tone, LEVELS)
            rating = rate(meter, measures, statistics.noise, steady_light=statistics.steady_light)
            seams.add(frame, tone, rating)
            if grain:
                grain.add(frame, gains)
            if meter.halvings:
                # The kernel takes the last step to full size itself.
                rating = expanded(rating, halved(shape))
            given = *tone.reading(frame), rating, measures.trimmed_luma, frame.coverage, index
            over_strips(kernels.blend, shape, *given, log_total, depth, planes)

        seams.soften(planes, highest)
        if grain:
            grain.reduce(planes, highest)
        return Fused(np.moveaxis(planes, 0, 2), depth)
