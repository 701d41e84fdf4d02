"""Fuses a few sources in the nonsubsampled contourlet transform, one band at a time.

Its 37 bands each have the size of the image. Going down the directional tree with all sources at
once holds only the bands on one path.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np

from pixmeld.core.arrays import Array, Floats, Shape
from pixmeld.core.source import FEW_SOURCES
from pixmeld.core.stack import Stack
from pixmeld.core.threads import parallel_map
from pixmeld.methods.base import Fused
from pixmeld.methods.published.multiscale_plan import MultiscalePlan, Recipe, Shrinkage, fuse_band
from pixmeld.transforms.nsct import NsctPlan, Wedge, join_wedge, split_wedge


class BandByBand(MultiscalePlan):
    """A long stack, denoising or a user's rule still goes a source at a time."""

    def __init__(self, recipe: Recipe, shape: Shape) -> None:
        super().__init__(recipe, shape)
        self._parts, self._nsct = recipe, cast(NsctPlan, recipe.transform.plan(shape))

    def fuse(self, stack: Stack, statistics: Shrinkage, *, want_map: bool) -> Fused:
        recipe, nsct, channels = self._parts, self._nsct, stack.channels
        if len(stack) > FEW_SOURCES or recipe.denoise or not self.built_in_rules:
            return super().fuse(stack, statistics, want_map=want_map)
        # Of each source its luminance, and then for colour its channels.
        slots = 1 if channels == 1 else 1 + channels
        planes = [f.channel(s - 1) if s else f.luma() for f in stack for s in range(slots)]
        *details, lowpass = zip(*parallel_map(nsct.pyramid, planes), strict=True)

        def by_source(bands: Sequence[Array]) -> list[Sequence[Array]]:
            return [bands[start : start + slots] for start in range(0, len(bands), slots)]

        def fused(bands: Sequence[Floats], wedge: Wedge, stages: int) -> list[Array]:
            if len(wedge) == stages:
                return fuse_band(recipe.detail, by_source(bands), channels, recipe.vote)
            halves = enumerate(zip(*(split_wedge(band, wedge) for band in bands), strict=True))
            first, second = (fused(half, (*wedge, i), stages) for i, half in halves)
            return [join_wedge(a, b, wedge) for a, b in zip(first, second, strict=True)]

        levels = parallel_map(lambda i: fused(details[i], (), nsct.stages[i]), range(len(details)))
        levels.append(fuse_band(recipe.lowpass, by_source(lowpass), channels, recipe.vote))
        images = parallel_map(lambda bands: nsct.collapse(list(bands)), zip(*levels, strict=True))
        return Fused(np.moveaxis(np.array(images), 0, 2))
