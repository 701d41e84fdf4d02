"""Blends the sensors' Laplacian pyramids from coarse to fine. See docs/thermal.md for the why."""

import cv2
import numpy as np

from pixmeld._native import pyramid, sensors
from pixmeld.core.arrays import GREY_LEVEL, Array, Buffers, Floats, Shape
from pixmeld.core.stack import Stack
from pixmeld.core.threads import over_strips
from pixmeld.methods.base import Fused, Plan
from pixmeld.methods.tasks.multimodal.statistics import SensorStatistics
from pixmeld.transforms.pyramid import add_expanded, fill_levels, gaussian_pyramid, level_shapes

# Makes up for the contrast that mixing loses. Not at the finest level, which holds the grain.
_GAIN = 0.08
# At the coarsest level the weaker sources add this much of their shading; at finer ones less.
_SUM_SHARE = 0.5
# The base is this part the locally dominant source, and for the rest the sum of all the shading.
_DOMINANCE = 0.55
# A broad area that one source blows out stays below white by this part of the sources' difference.
_HEADROOM = 0.15
# Levels from here on are too broad for an edge: darkness there that no source has is a halo.
_BROAD_LEVEL = 2

_ORANGE = (1.0, 0.35, 0.0)


class SensorPlan(Plan[SensorStatistics]):
    """Blends pyramids of `levels` levels, and tints what is warm in source `thermal`, if any."""

    def __init__(self, shape: Shape, levels: int, thermal: int | None) -> None:
        self._shapes = level_shapes(shape, levels)
        self._thermal = thermal
        self._buffers = Buffers()

    def fuse(self, stack: Stack, statistics: SensorStatistics, *, want_map: bool) -> Fused:
        gaussians = self._gaussian_levels(stack, round(statistics.feather_levels))
        independence, top = statistics.independence, len(gaussians) - 2
        image = _base(gaussians[-2], gaussians[-1], top, statistics.means, independence)
        for level in range(top, -1, -1):
            fine = self._buffers.get(("fused", level), self._shapes[level])
            gain = 1 + _GAIN * independence * (level > 0)
            sum_share = _SUM_SHARE * independence * (level / max(top, 1)) ** 2 / (len(stack) - 1)
            arguments = (
                gaussians[level],
                gaussians[level + 1],
                image,
                level,
                gain,
                sum_share,
                fine,
            )
            over_strips(sensors.blend, fine.shape, *arguments)
            if level >= _BROAD_LEVEL:
                _keep_in_range(fine, gaussians[level], _HEADROOM * (level > _BROAD_LEVEL))
            image = fine
        if self._thermal is None or statistics.warmth is None:
            return Fused(image)
        return _tinted(image, gaussians[0][self._thermal], *statistics.warmth.tolist())

    def _gaussian_levels(self, stack: Stack, feather_levels: int) -> list[Floats]:
        """The sources' Gaussian pyramids: per level, sources × height × width."""
        gaussians = [
            self._buffers.get(level, (len(stack), *shape))
            for level, shape in enumerate(self._shapes)
        ]
        narrow = {}
        for index, frame in enumerate(stack):
            plane = gaussians[0][index]
            luma = frame.luma(plane)
            if frame.pixels.dtype != np.uint8:
                # What a stretch leaves far beyond white would ring.
                np.clip(luma, 0, 1, out=plane)
            if frame.coverage is not None:
                narrow[index] = frame.opacity()
        whole = [plane for index, plane in enumerate(gaussians[0]) if index not in narrow]
        for index, opacity in narrow.items() if whole else ():
            self._feather(gaussians[0][index], opacity, whole, feather_levels)
        for index in range(len(stack)):
            fill_levels([planes[index] for planes in gaussians])
        return gaussians

    def _feather(self, plane: Floats, opacity: Floats, whole: list[Floats], levels: int) -> None:
        """Toward its edge, a narrower view takes on the broad shading of the `whole` ones.

        Its fade would otherwise be an outline, and often the strongest: a dark or bright box.
        """
        gap = self._buffers.get("gap", self._shapes[0])
        np.subtract(whole[0] if len(whole) == 1 else np.mean(whole, axis=0), plane, out=gap)
        gaps = gaussian_pyramid(gap, levels, self._buffers, "gap")
        shown = gaussian_pyramid(opacity, levels, self._buffers, "shown")
        change = np.zeros_like(gaps[-1])
        for level in range(levels, -1, -1):
            if level < levels:
                change = add_expanded(np.zeros_like(gaps[level]), change)
            # The two coarsest levels only, so that a target at the edge keeps its contrast.
            if level >= max(levels - 1, 1):
                wanted = gaps[level] / np.maximum(shown[level], 0.02)
                change += (1 - shown[level] ** 3) * (wanted - change)
        change *= opacity
        plane += change


def _base(fine: Floats, coarse: Floats, level: int, means: Array, independence: float) -> Floats:
    """The fused low-pass band, from the sources' two coarsest levels; `fine` is at `level`."""
    shading = (coarse - means[:, None, None]).mean(axis=0)
    summed = means.mean() + (1 + independence) * shading
    # The weights that the kernel gives the coarsest details, reduced to the base's size.
    weights = np.empty(fine.shape)
    for weight, image, base in zip(weights, fine, coarse, strict=True):
        detail = np.empty_like(image)
        pyramid.split(image, base, 0.0, detail, 0, len(detail))
        energy = cv2.GaussianBlur(detail**2, (5, 5), 0).astype(float) + 1e-3 * GREY_LEVEL**2
        weight[...] = energy**4 * (np.maximum(image, 0) + 20 * GREY_LEVEL) ** level
    weights /= weights.sum(axis=0)
    dominant = sum(cv2.pyrDown(w) * base for w, base in zip(weights, coarse, strict=True))
    return np.asarray(summed + _DOMINANCE * (dominant - summed), np.float32)


def _keep_in_range(image: Floats, planes: Floats, headroom: float) -> None:
    """Clip `image` in place: no darker than the darkest source, and short of white."""
    darkest = planes.min(axis=0)
    np.maximum(image, darkest, out=image)
    np.minimum(image, 1 - headroom * (planes.max(axis=0) - darkest), out=image)


def _tinted(image: Floats, thermal: Floats, usual: float, hottest: float) -> Fused:
    """The tint sets in a third of the way from the usual value to the hottest."""
    # The least spread keeps a scene with nothing warm in it from being painted.
    heat = (cv2.GaussianBlur(thermal, (5, 5), 0) - usual) / max(hottest - usual, 0.1)
    ramp = np.clip((heat - 1 / 3) * 2, 0, 1)
    opacity = ramp * ramp * (3 - 2 * ramp)
    # Only mid-tones have room for a strong colour.
    luma = image + 0.5 * opacity * (0.55 - image)
    return Fused(np.asarray(luma, np.float32), tint=(_ORANGE, np.asarray(opacity, np.float32)))
