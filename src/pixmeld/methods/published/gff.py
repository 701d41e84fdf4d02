"""Fusion with guided filtering: two scales, each mixed by weights that follow a source's edges."""

from dataclasses import dataclass

import cv2
import numpy as np

from pixmeld.core.arrays import Array, Floats, Shape
from pixmeld.core.frame import Frame
from pixmeld.core.stack import Stack
from pixmeld.core.threads import parallel_fold
from pixmeld.methods.base import Capabilities, Fused, Method, Plan, Statistics, Tiling

_SALIENCY_WINDOW, _SALIENCY_SIGMA = 11, 5
_BASE_WINDOW = 31
_BASE_FILTER, _DETAIL_FILTER = (45, 0.3), (7, 1e-6)
"""The radius and ε of the guided filter for each layer's weights."""
_LEAST_WEIGHT = 1e-12


@dataclass(frozen=True)
class Gff(Method[Statistics]):
    """Each pixel goes to the most salient source, and a guided filter smooths that choice."""

    name = "gff"
    summary = "Guided filtering: base and detail layers, mixed by weights that follow edges"
    citation = 'Li, Kang and Hu, "Image fusion with guided filtering", 2013'

    def plan(self, shape: Shape) -> Plan:
        return _GffPlan(shape)

    @property
    def capabilities(self) -> Capabilities:
        margin = 1 + _SALIENCY_WINDOW // 2 + 2 * _BASE_FILTER[0]
        return Capabilities(default_color="shared", takes_color=True, tiling=Tiling(margin))


class GuidedFilter:
    """He, Sun and Tang's filter for one shape. Its windows are cut at the border."""

    def __init__(self, shape: Shape, radius: int, epsilon: float) -> None:
        self._side, self._epsilon = 2 * radius + 1, epsilon
        self._shares = 1 / self._sum(np.ones(shape, np.float32))

    def __call__(self, guide: Array, plane: Array) -> Array:
        guide_mean, mean = self._mean(guide), self._mean(plane)
        variance = self._mean(guide * guide) - guide_mean * guide_mean + self._epsilon
        slope = (self._mean(guide * plane) - guide_mean * mean) / variance
        return np.asarray(self._mean(slope) * guide + self._mean(mean - slope * guide_mean))

    def _mean(self, plane: Array) -> Array:
        sums = self._sum(plane)
        return np.multiply(sums, self._shares, out=sums)

    def _sum(self, plane: Array) -> Array:
        window = self._side, self._side
        return cv2.boxFilter(plane, -1, window, normalize=False, borderType=cv2.BORDER_CONSTANT)


class _GffPlan(Plan[Statistics]):
    """One pass finds the most salient source, and a second sums the weighted layers."""

    def __init__(self, shape: Shape) -> None:
        self._filters = [GuidedFilter(shape, *each) for each in (_BASE_FILTER, _DETAIL_FILTER)]

    def fuse(self, stack: Stack, statistics: Statistics, *, want_map: bool) -> Fused:
        greatest = np.full(stack.shape, -1, np.float32)
        chosen = np.zeros(stack.shape, np.float32)
        # For the base and the detail layer: each channel's weighted sum, and last the weights'.
        sums = np.zeros((2, stack.channels + 1, *stack.shape), np.float32)

        def rank(found: tuple[int, Array]) -> None:
            np.copyto(chosen, found[0], where=found[1] > greatest)
            np.maximum(greatest, found[1], out=greatest)

        def weighted(index: int) -> Floats:
            frame, terms = stack[index], np.empty_like(sums)
            # Centred, since the variance is a small difference of float32 squares.
            guide, wins = (_grey_levels(frame) - 128) / 255, (chosen == index).astype(np.float32)
            for smooth, weight in zip(self._filters, terms[:, -1], strict=True):
                weight[...] = np.rint(np.clip(smooth(guide, wins), 0, 1) * 255) + _LEAST_WEIGHT
            for channel, (base, detail) in enumerate(terms[:, :-1].swapaxes(0, 1)):
                plane = frame.channel(channel)
                base[...] = cv2.blur(plane, (_BASE_WINDOW,) * 2, borderType=cv2.BORDER_REPLICATE)
                np.subtract(plane, base, out=detail)
            terms[:, :-1] *= terms[:, -1:]
            return terms

        indices = range(len(stack))
        parallel_fold(lambda i: (i, _saliency(stack[i])), rank, indices, at_once=2)
        parallel_fold(weighted, sums.__iadd__, indices, stage="Fusing", at_once=2)
        return Fused(np.moveaxis((sums[:, :-1] / sums[:, -1:]).sum(axis=0), 0, 2), chosen)


def _grey_levels(frame: Frame) -> Floats:
    """The luminance in whole 8-bit levels. The nudge rounds a half up in every type alike."""
    levels: Floats = np.floor(frame.luma() * np.float32(255) + np.float32(0.5005))
    return levels


def _saliency(frame: Frame) -> Array:
    edges = np.abs(cv2.Laplacian(_grey_levels(frame), -1, borderType=cv2.BORDER_REPLICATE))
    window = _SALIENCY_WINDOW, _SALIENCY_WINDOW
    return cv2.GaussianBlur(edges, window, _SALIENCY_SIGMA, borderType=cv2.BORDER_REPLICATE)
