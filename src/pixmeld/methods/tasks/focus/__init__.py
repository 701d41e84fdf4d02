"""Focus stacking: `survey` looks over the stack, `rating` judges a frame, `blending` adds it."""

from dataclasses import dataclass, replace
from typing import ClassVar

from pixmeld.core.arrays import Shape
from pixmeld.core.options import option
from pixmeld.core.stack import Stack
from pixmeld.methods.base import Method, Plan, Survey, Tiling
from pixmeld.methods.tasks.focus.blending import Blender
from pixmeld.methods.tasks.focus.rating import tiling
from pixmeld.methods.tasks.focus.survey import survey_stack

# The more pixels a frame has, the more of them its finest detail and its blur span.
_PIXELS_FOR_WIDER_WINDOWS = (1.2e6, 12e6)


@dataclass(frozen=True)
class Focus(Method):
    """Blends whole pixels, in one pass, from the frames that are sharpest around each."""

    name: ClassVar[str] = "focus"
    _summary: ClassVar[str] = "Focus stacks: sharp from near to far, without halos"
    _is_task: ClassVar[bool] = True
    _own_colors: ClassVar[tuple[str, ...]] = ("shared",)
    _reads_coverage: ClassVar[bool] = True

    scale: int | None = option(
        None,
        "Each step doubles the windows that judge sharpness; by default it follows the size",
        within=(1, 5),
        kind=int,
    )
    deflicker: bool = option(True, "Match exposure and white balance where frames differ in them")

    def _resolve(self, sources: Stack) -> "Focus":
        pixels = sources.shape[0] * sources.shape[1]
        by_size = 1 + sum(pixels >= step for step in _PIXELS_FOR_WIDER_WINDOWS)
        return replace(self, scale=self.scale or by_size)

    def _color(self, sources: Stack) -> str:
        return "shared"

    def _survey(self, sources: Stack, *, in_tiles: bool) -> Survey:
        return survey_stack(sources, self._halvings, deflicker=self.deflicker)

    def _plan(self, shape: Shape) -> Plan:
        return Blender(shape, self._halvings)

    def _tiling(self) -> Tiling:
        return tiling(self._halvings)

    @property
    def _halvings(self) -> int:
        return (self.scale or 1) - 1
