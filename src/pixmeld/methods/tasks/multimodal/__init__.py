"""The task method for different sensors: thermal + visible, medical, radar + optical."""

import math
from dataclasses import dataclass, replace
from typing import Self

from pixmeld.core.arrays import Shape
from pixmeld.core.errors import PixmeldError, UsageError
from pixmeld.core.options import option
from pixmeld.core.stack import Stack
from pixmeld.methods.base import Capabilities, Method, Plan, Tiling
from pixmeld.methods.tasks.multimodal.blend import SensorPlan
from pixmeld.methods.tasks.multimodal.statistics import (
    SensorStatistics,
    SensorStretch,
    measure_scene,
    measure_stretch,
)
from pixmeld.methods.tasks.thermal_source import find_thermal


@dataclass(frozen=True)
class Multimodal(Method[SensorStatistics]):
    """Fuse the luminance of different sensors in a Laplacian pyramid, keeping their colour."""

    name = "multimodal"
    summary = "Different sensors: thermal + visible, MRI + PET, radar + optical"
    is_task = True
    scene_kind = "multimodal"

    levels: int | None = option(
        None, "Detail levels; by default they follow the size", within=(1, 10), kind=int
    )
    stretch: bool = option(True, "Stretch raw data that fills only a sliver of its range")
    tint: bool = option(False, "Paint what is warm orange")
    thermal: int | None = option(
        None, "For tint: which source is the thermal one, from 1", within=(1, 1000), kind=int
    )

    def resolve(self, stack: Stack) -> Self:
        if self.thermal is not None and self.thermal > len(stack):
            raise UsageError(f"thermal={self.thermal}, but there are {len(stack)} sources")
        if self.tint and stack.channels not in (1, 3):
            raise PixmeldError(f"tint needs grey or RGB sources, not {stack.channels} bands")
        levels = self.levels or max(1, min(min(stack.shape).bit_length() - 2, 6))
        thermal = self.thermal or (find_thermal(stack) + 1 if self.tint else None)
        return replace(self, levels=levels, thermal=thermal)

    def measure_ranges(self, stack: Stack) -> SensorStretch:
        return measure_stretch(stack, stretch=self.stretch)

    def measure(self, stack: Stack, *, in_tiles: bool) -> SensorStatistics:
        # A narrower view's feathered edge is about an eighth of the picture, unless in tiles.
        by_size = 0 if in_tiles else round(math.log2(min(stack.shape) / 8))
        return measure_scene(stack, self._thermal_index(), max(by_size, self.levels or 1))

    def plan(self, shape: Shape) -> Plan:
        return SensorPlan(shape, self.levels or 1, self._thermal_index())

    @property
    def capabilities(self) -> Capabilities:
        period = 1 << (self.levels or 1)
        # The pyramid there and back reaches 4 steps of the base, and the base's weights 3 more.
        tiling = Tiling(7 * period, period)
        return Capabilities(default_color="luma", luma_only=True, paints=self.tint, tiling=tiling)

    def _thermal_index(self) -> int | None:
        return self.thermal - 1 if self.tint and self.thermal else None
