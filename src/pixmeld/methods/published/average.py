"""The plain mean: the baseline that any fusion should beat."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pixmeld.core.arrays import Buffers, Shape
from pixmeld.core.stack import Stack
from pixmeld.methods.base import Fused, Method, Plan, Survey, Tiling


@dataclass(frozen=True)
class Average(Method):
    name: ClassVar[str] = "average"
    _summary: ClassVar[str] = "The mean of the sources"
    _own_colors: ClassVar[tuple[str, ...]] = ("shared",)

    def _color(self, sources: Stack) -> str:
        return "shared"

    def _plan(self, shape: Shape) -> Plan:
        return _AveragePlan()

    def _tiling(self) -> Tiling:
        return Tiling(0)


class _AveragePlan(Plan):
    def __init__(self) -> None:
        self._buffers = Buffers()

    def fuse(self, sources: Stack, survey: Survey, *, want_map: bool) -> Fused:
        planes = self._buffers.get("sum", (sources.channels, *sources.shape))
        scratch = self._buffers.get("plane", sources.shape)
        planes.fill(0)
        for frame in sources:
            for index, plane in enumerate(planes):
                plane += frame.channel(index, scratch)
        planes /= len(sources)
        return Fused(np.moveaxis(planes, 0, 2))
