"""The task method for different sensors: thermal + visible, medical, radar + optical."""

from dataclasses import dataclass, replace
from typing import Self

from pixmeld.core.arrays import Shape
from pixmeld.core.errors import PixmeldError, UsageError
from pixmeld.core.options import option
from pixmeld.core.stack import Stack
from pixmeld.methods.base import Capabilities, Method, Plan, Tiling
from pixmeld.methods.tasks.multimodal.blend import SensorPlan
from pixmeld.methods.tasks.multimodal.statistics import SensorStatistics, measure_scene
from pixmeld.methods.tasks.multimodal.stretch import SensorStretch, measure_stretch, with_own_ranges
from pixmeld.methods.tasks.thermal_repair import repaired
from pixmeld.methods.tasks.thermal_source import find_thermal, thermal_candidates

_MOST_LEVELS = 6
"""By default. Each further level doubles the margin of tiles."""
_MARGIN_STEPS = 7
"""In pixels of the base: the pyramid there and back reaches 4, and the base's weights 3 more."""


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
        None, "Which source is the thermal one, from 1", within=(1, 1000), kind=int
    )

    def repair(self, stack: Stack, *, range_given: bool) -> Stack:
        stack = repaired(stack, self._candidates(stack))
        return stack if range_given else with_own_ranges(stack)

    def resolve(self, stack: Stack) -> Self:
        if self.thermal is not None and self.thermal > len(stack):
            raise UsageError(f"thermal={self.thermal}, but there are {len(stack)} sources")
        if self.tint and stack.channels not in (1, 3):
            raise PixmeldError(f"tint needs grey or RGB sources, not {stack.channels} bands")
        # The base keeps at least two pixels a side.
        levels = self.levels or max(1, min(min(stack.shape).bit_length() - 2, _MOST_LEVELS))
        thermal = self.thermal or (find_thermal(stack) + 1 if self.tint else None)
        return replace(self, levels=levels, thermal=thermal)

    def measure_ranges(self, stack: Stack) -> SensorStretch:
        return measure_stretch(stack, stretch=self.stretch)

    def measure(self, stack: Stack, *, in_tiles: bool) -> SensorStatistics:
        thermal = self._candidates(stack)
        return measure_scene(stack, self.levels or 1, thermal, certain=self.thermal is not None)

    def plan(self, shape: Shape) -> Plan:
        tinted = self.thermal - 1 if self.tint and self.thermal else None
        return SensorPlan(shape, self.levels or 1, tinted)

    @property
    def capabilities(self) -> Capabilities:
        period = 1 << (self.levels or 1)
        return Capabilities(
            default_color="luma",
            luma_only=True,
            paints=self.tint,
            gaps="unfaded",
            tiling=Tiling(_MARGIN_STEPS * period, period),
        )

    def _candidates(self, stack: Stack) -> tuple[int, ...]:
        """The indices of the sources that may be thermal."""
        is_named = self.thermal is not None and self.thermal <= len(stack)
        return (self.thermal - 1,) if self.thermal and is_named else thermal_candidates(stack)
