"""The plain mean: the baseline that any fusion should beat."""

from dataclasses import dataclass

import numpy as np

from pixmeld.core.arrays import Buffers, Shape
from pixmeld.core.stack import Stack
from pixmeld.methods.base import Capabilities, Fused, Method, Plan, Statistics, Tiling


@dataclass(frozen=True)
class Average(Method[Statistics]):
    """Every pixel is the mean of the sources there."""

    name = "average"
    summary = "The mean of the sources"

    def plan(self, shape: Shape) -> Plan:
        return _AveragePlan()

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(default_color="shared", takes_color=True, tiling=Tiling(0))


class _AveragePlan(Plan[Statistics]):
    """Keeps a running sum, so that memory does not grow with the number of sources."""

    def __init__(self) -> None:
        self._buffers = Buffers()

    def fuse(self, stack: Stack, statistics: Statistics, *, want_map: bool) -> Fused:
        planes = self._buffers.get("sum", (stack.channels, *stack.shape))
        scratch = self._buffers.get("plane", stack.shape)
        planes.fill(0)
        for frame in stack:
            for index, plane in enumerate(planes):
                plane += frame.channel(index, scratch)
        planes /= len(stack)
        return Fused(np.moveaxis(planes, 0, 2))
