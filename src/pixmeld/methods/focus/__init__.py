"""Focus stacking."""

from dataclasses import dataclass

import cv2
import numpy as np

from pixmeld.core.arrays import Shape
from pixmeld.core.sources import Sources
from pixmeld.methods.base import Fused, Method, Plan, Survey, Tiling


@dataclass(frozen=True)
class Focus(Method):
    """Blend whole pixels, each from the frames that are sharpest around it."""

    name = "focus"
    _summary = "Focus stacks: sharp from near to far"
    _is_task = True
    _own_colors = ("shared",)
    _reads_coverage = True

    def _color(self, sources: Sources) -> str:
        return "shared"

    def _plan(self, shape: Shape) -> Plan:
        return _Blend()

    def _tiling(self) -> Tiling:
        return Tiling(36)


class _Blend(Plan):
    def fuse(self, sources: Sources, survey: Survey, *, want_map: bool) -> Fused:
        image = np.zeros((*sources.shape, sources.channels))
        total, depth = np.full(sources.shape, 1e-300), np.zeros(sources.shape)
        for index, frame in enumerate(sources):
            detail = cv2.Laplacian(frame.luma(), -1) ** 2
            energy = sum(cv2.GaussianBlur(detail, (0, 0), sigma) for sigma in (1, 3, 8))
            weight = (np.asarray(energy, np.float64) + 1e-12) ** 4
            if frame.coverage is not None:
                weight *= frame.coverage / 255
            image += weight[..., None] * (frame.pixels * frame.gain + frame.offset)
            total += weight
            depth += index * weight
        image /= total[..., None]
        return Fused(image.astype(np.float32), (depth / total).astype(np.float32))
