"""The task method for different sensors: thermal + visible, medical, radar + optical."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from pixmeld.core.arrays import Shape
from pixmeld.core.errors import PixmeldError, UsageError
from pixmeld.core.options import option
from pixmeld.core.stack import Stack
from pixmeld.methods.base import Method, Plan, Survey, Tiling
from pixmeld.methods.tasks.multimodal import statistics
from pixmeld.methods.tasks.multimodal.blend import SensorPlan


@dataclass(frozen=True)
class Multimodal(Method):
    name: ClassVar[str] = "multimodal"
    _summary: ClassVar[str] = "Different sensors: thermal + visible, MRI + PET, radar + optical"
    _is_task: ClassVar[bool] = True
    _reads_only_luma: ClassVar[bool] = True

    levels: int | None = option(
        None, "Detail levels; by default they follow the size", within=(1, 10), kind=int
    )
    stretch: bool = option(True, "Stretch raw data that fills only a sliver of its range")
    tint: bool = option(False, "Paint what is warm orange")
    thermal: int | None = option(
        None, "For tint: which source is the thermal one, from 1", within=(1, 1000), kind=int
    )

    def _resolve(self, sources: Stack) -> Self:
        if self.thermal is not None and self.thermal > len(sources):
            raise UsageError(f"thermal={self.thermal}, but there are {len(sources)} sources")
        if self.tint and sources.channels not in (1, 3):
            raise PixmeldError(f"tint needs grey or RGB sources, not {sources.channels} bands")
        levels = self.levels or max(1, min(min(sources.shape).bit_length() - 2, 6))
        thermal = self.thermal or (statistics.find_thermal(sources) + 1 if self.tint else None)
        return replace(self, levels=levels, thermal=thermal)

    def _color(self, sources: Stack) -> str:
        return "luma"

    def _adds_color(self) -> bool:
        return self.tint

    def _stretch(self, sources: Stack) -> Survey:
        return statistics.ranges(sources, stretch=self.stretch)

    def _survey(self, sources: Stack, *, in_tiles: bool) -> Survey:
        # A narrower view's rim is about an eighth of the picture, if a tile's margin allows.
        by_size = 0 if in_tiles else round(math.log2(min(sources.shape) / 8))
        return statistics.scene(sources, self._thermal_index(), max(by_size, self.levels or 1))

    def _steady(self, previous: Survey, current: Survey) -> Survey:
        return statistics.steadied(previous, current)

    def _plan(self, shape: Shape) -> Plan:
        return SensorPlan(shape, self.levels or 1, self._thermal_index())

    def _tiling(self) -> Tiling:
        period = 1 << (self.levels or 1)
        # The pyramid there and back reaches 4 steps of the base, and the base's weights 3 more.
        return Tiling(7 * period, period)

    def _thermal_index(self) -> int | None:
        return self.thermal - 1 if self.tint and self.thermal else None
