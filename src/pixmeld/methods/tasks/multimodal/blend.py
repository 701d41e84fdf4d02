"""Blends the sensors' Laplacian pyramids from coarse to fine. See docs/thermal.md for the why."""

from functools import reduce
from typing import NamedTuple

import cv2
import numpy as np

from pixmeld._native import pyramid, sensors
from pixmeld.core.arrays import GREY_LEVEL, Array, Buffers, Floats, Shape
from pixmeld.core.frame import Frame
from pixmeld.core.stack import Stack
from pixmeld.core.threads import over_strips, parallel_map
from pixmeld.methods.base import Fused, Plan
from pixmeld.methods.tasks.multimodal import heat, narrow_views
from pixmeld.methods.tasks.multimodal.statistics import SensorStatistics
from pixmeld.transforms.pyramid import fill_levels, gaussian_pyramid, level_shapes

_GAIN = 0.08
"""Makes up for the contrast that mixing loses. Not at the finest level, which holds the grain."""
_SUM_SHARE = 0.5
"""At the coarsest level the weaker sources add this much of their shading; at finer ones less."""
_DOMINANCE = 0.55
"""The base is this part the locally dominant source, and for the rest the sum of all shading."""
_HEADROOM = 0.15
"""An area that one source blows out stays below white by this part of the sources' difference."""
_HALO_LEVEL = 2
"""Levels from here on are too broad for an edge: darkness there that no source has is a halo."""
_TARGET_LEVELS = 2
"""Targets are lifted this many levels finer than the broad one: sharp enough to follow a limb,
while the finest levels still bring the photo's texture."""
_SHADING_LEVELS = 2
"""A narrower view keeps its own shading up to this many levels beyond the broad one."""
_ENERGY_POWER = 4
"""As in the kernel: nearly a choice of the clearer source, without the seams of one."""
_LEAST_ENERGY = 1e-3 * GREY_LEVEL**2
"""As in the kernel: far below any grain, so that only sources that are all flat share evenly."""
_LEAST_BRIGHTNESS = 20 * GREY_LEVEL
"""As in the kernel: added to the brightness that weighs a detail, so that black has a say."""
_SHARED_SIZE = 1 << 20
"""In pixels of all sources. Fewer are reduced before another thread could wake."""


class _Thermal(NamedTuple):
    """Gaussian pyramids of a thermal source. Only a narrower view has the last two."""

    levels: list[Floats]
    """Of the source before it was blended in."""
    opacity: list[Floats] | None = None
    warmth: list[Floats] | None = None
    """Of what it kept of its own shading."""


class _Cold(NamedTuple):
    """Where a thermal source has no say, and what stands there instead."""

    mask: Array | None = None
    rival: Floats | None = None
    """The brightest source before the narrower views were blended in; `None` if there are none."""


class SensorPlan(Plan[SensorStatistics]):
    """Blends pyramids of `levels` levels, and tints what is warm in source `tinted`, if any."""

    def __init__(self, shape: Shape, levels: int, tinted: int | None) -> None:
        self._shapes = level_shapes(shape, levels)
        self._tinted = tinted
        self._buffers = Buffers()

    def fuse(self, stack: Stack, statistics: SensorStatistics, *, want_map: bool) -> Fused:
        gaussians = [
            self._buffers.get(level, (len(stack), *shape))
            for level, shape in enumerate(self._shapes)
        ]
        frames = list(stack)
        opacities = narrow_views.opacities_of(frames, statistics.narrowness)
        cold = self._read(frames, opacities, statistics, gaussians[0])
        thermals = {
            index: _Thermal([planes[index] for planes in gaussians])
            for index in np.flatnonzero(statistics.shows_heat).tolist()
        }
        if any(opacity is not None for opacity in opacities):
            self._blend_in_narrow_views(gaussians[0], opacities, statistics, thermals)
        pyramids = [[planes[index] for planes in gaussians] for index in range(len(stack))]
        parallel_map(fill_levels, pyramids, at_once=1 if gaussians[0].size < _SHARED_SIZE else None)
        image = self._collapsed(gaussians, statistics, thermals, cold)
        if self._tinted is None:
            return Fused(image)
        thermal = thermals[self._tinted]
        opacity = thermal.opacity[0] if thermal.opacity else None
        return heat.tinted(image, thermal.levels[0], opacity, statistics.heat_of(self._tinted))

    def _read(
        self,
        frames: list[Frame],
        opacities: list[Floats | None],
        statistics: SensorStatistics,
        planes: Floats,
    ) -> _Cold:
        """Fill `planes` with the sources' luminance on 0..1, and raise what is cold in them."""
        shape = self._shapes[0]
        cold = self._buffers.get("cold", shape, np.uint8)
        has_gaps = any(opacity is not None for opacity in opacities)
        rival = self._buffers.get("rival", shape) if has_gaps else None
        coverages = [frame.coverage for frame in frames]

        def read_rows(top: int, bottom: int) -> None:
            rows = slice(top, bottom)
            for frame, plane in zip(frames, planes[:, rows], strict=True):
                luma = Frame(frame.pixels[rows], frame.gain, frame.offset).luma(plane)
                # What a stretch leaves far beyond white would ring.
                if frame.pixels.dtype != np.uint8:
                    np.clip(luma, 0, 1, out=plane)
            if rival is not None:
                shown = [o if o is None else o[rows] for o in opacities]
                rival[rows] = narrow_views.brightest_shown(planes[:, rows], shown)
            heat.raise_cold(planes, rival, coverages, statistics, cold, rows)

        over_strips(read_rows, shape)
        return _Cold(cold, rival) if statistics.shows_cold.any() else _Cold()

    def _blend_in_narrow_views(
        self,
        planes: Floats,
        opacities: list[Floats | None],
        statistics: SensorStatistics,
        thermals: dict[int, _Thermal],
    ) -> None:
        """Change `planes` in place, and keep in `thermals` what those that change were."""
        buffers, levels = self._buffers, len(self._shapes) - 1
        views = [
            (
                index,
                opacity,
                narrow_views.backdrop_of(index, planes, opacities, statistics.narrowness),
            )
            for index, opacity in enumerate(opacities)
            if opacity is not None
        ]
        for index, opacity, backdrop in views:
            plane, warm = planes[index], heat.targets_from(statistics.heat_of(index))
            original = buffers.copy(("original", index), plane)
            level, share = self._shading_level(statistics), float(statistics.narrowness[index])
            warmth = narrow_views.blend_in(plane, opacity, backdrop, level, share, warm, buffers)
            if index in thermals:
                parts = enumerate((original, opacity, warmth))
                pyramids = (gaussian_pyramid(p, levels, buffers, (index, n)) for n, p in parts)
                thermals[index] = _Thermal(*pyramids)

    def _shading_level(self, statistics: SensorStatistics) -> int:
        levels = len(self._shapes) - 1
        is_thermal = statistics.narrowness.any()
        return min(statistics.broad_level + _SHADING_LEVELS, levels) if is_thermal else levels

    def _collapsed(
        self,
        gaussians: list[Floats],
        statistics: SensorStatistics,
        thermals: dict[int, _Thermal],
        cold: _Cold,
    ) -> Floats:
        """The result, from the sources' pyramids: per level, sources × height × width."""
        independence, top, others = (
            statistics.independence,
            len(gaussians) - 2,
            len(gaussians[0]) - 1,
        )
        image = _base(gaussians[-2], gaussians[-1], top, statistics.means, independence)
        for level in range(top, -1, -1):
            planes, coarse = gaussians[level], image
            image = self._buffers.get(("fused", level), self._shapes[level])
            gain = 1 + _GAIN * independence * (level > 0)
            sum_share = _SUM_SHARE * independence * (level / max(top, 1)) ** 2 / others
            settings = level, gain, sum_share, *(_Cold() if level else cold)
            over_strips(
                sensors.blend, image.shape, planes, gaussians[level + 1], coarse, *settings, image
            )
            if level >= self._shading_level(statistics) - 1:
                warmth = [each.warmth[level] for each in thermals.values() if each.warmth]
                narrow_views.keep_shading(image, planes, warmth, statistics.narrowness)
            if level >= statistics.broad_level:
                heat.keep_areas(image, planes, statistics)
            # A target in a narrower view stands far higher above its surround, and rings sooner.
            if level >= _HALO_LEVEL - bool(statistics.narrowness.any()):
                # As they were: taking a narrower view's shading away leaves a halo in it.
                sources = [
                    thermals[i].levels[level] if i in thermals else plane
                    for i, plane in enumerate(planes)
                ]
                _keep_in_range(image, sources, _HEADROOM * (level > _HALO_LEVEL))
            if level == max(statistics.broad_level - _TARGET_LEVELS, 0):
                _lift_targets(image, level, gaussians, thermals, statistics)
        return image


def _lift_targets(
    image: Floats,
    level: int,
    gaussians: list[Floats],
    thermals: dict[int, _Thermal],
    statistics: SensorStatistics,
) -> None:
    """Brighten the warm targets in place, in the result's `level`."""
    coarse, lifts = statistics.broad_level + 1, []
    for index, (levels, opacity, _) in thermals.items():
        # Beyond its view nothing is known to be cooler, so the view's corners are no targets.
        areas = np.where(opacity[coarse] > 0.5, levels[coarse], 1) if opacity else levels[coarse]
        photo = heat.brightest_but(gaussians[coarse], index)
        scene = statistics.heat_of(index), statistics.independence
        lift = heat.target_lift(image, levels[level], areas, photo, *scene)
        lift *= float(statistics.shows_heat[index]) * (opacity[level] if opacity else 1)
        lifts.append(lift)
    if lifts:
        image += lifts[0] if len(lifts) == 1 else np.max(lifts, axis=0)


def _base(fine: Floats, coarse: Floats, level: int, means: Array, independence: float) -> Floats:
    """The fused low-pass band, from the sources' two coarsest levels; `fine` is at `level`."""
    shading = (coarse - means[:, None, None]).mean(axis=0)
    summed = means.mean() + (1 + independence) * shading
    # The weights that the kernel gives the coarsest details, reduced to the base's size.
    weights = np.empty(fine.shape)
    for weight, image, base in zip(weights, fine, coarse, strict=True):
        detail = np.empty_like(image)
        pyramid.split(image, base, 0.0, detail, 0, len(detail))
        energy = cv2.GaussianBlur(detail**2, (5, 5), 0).astype(float) + _LEAST_ENERGY
        weight[...] = energy**_ENERGY_POWER * (np.maximum(image, 0) + _LEAST_BRIGHTNESS) ** level
    weights /= weights.sum(axis=0)
    dominant = sum(cv2.pyrDown(w) * base for w, base in zip(weights, coarse, strict=True))
    return np.asarray(summed + _DOMINANCE * (dominant - summed), np.float32)


def _keep_in_range(image: Floats, planes: list[Floats], headroom: float) -> None:
    """Clip `image` in place: no darker than the darkest source, and short of white."""
    darkest = reduce(np.minimum, planes)
    np.maximum(image, darkest, out=image)
    brightest = 1 - headroom * (reduce(np.maximum, planes) - darkest) if headroom else 1
    np.minimum(image, brightest, out=image)
