"""Focus stacking, in two passes.

On the previews, `survey` finds the noise and the flicker, and `guide` what the scene looks like
with the whole stack in view. At full size, `rating` judges each frame and `blending` adds it.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

from pixmeld.core.arrays import Shape
from pixmeld.core.options import option
from pixmeld.core.stack import Stack
from pixmeld.methods.base import Capabilities, Method, Plan
from pixmeld.methods.tasks.focus.blending import Blender
from pixmeld.methods.tasks.focus.constants import FITTED, Constants
from pixmeld.methods.tasks.focus.rating import tiling
from pixmeld.methods.tasks.focus.survey import FocusStatistics, survey_stack

# The more pixels a frame has, the more of them its finest detail and its blur span.
_PIXELS_FOR_WIDER_WINDOWS = (1.2e6, 12e6)


@dataclass(frozen=True)
class Focus(Method[FocusStatistics]):
    """Blends whole pixels from the frames that are sharpest around each."""

    name = "focus"
    summary = "Focus stacks: sharp from near to far, without halos"
    is_task = True
    scene_kind = "focus"
    constants: ClassVar[Constants] = FITTED

    scale: int | None = option(
        None,
        "Each step doubles the windows that judge sharpness; by default it follows the size",
        within=(1, 5),
        kind=int,
    )
    deflicker: bool = option(True, "Match exposure and white balance where frames differ in them")

    def resolve(self, stack: Stack) -> "Focus":
        pixels = stack.shape[0] * stack.shape[1]
        by_size = 1 + sum(pixels >= step for step in _PIXELS_FOR_WIDER_WINDOWS)
        return replace(self, scale=self.scale or by_size)

    def measure(self, stack: Stack, *, in_tiles: bool) -> FocusStatistics:
        return survey_stack(
            stack, self._halvings, self.constants, deflicker=self.deflicker, in_tiles=in_tiles
        )

    def plan(self, shape: Shape) -> Plan:
        return Blender(shape, self._halvings, self.constants)

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(
            default_color="shared", takes_color=True, gaps="weighted", tiling=tiling(self._halvings)
        )

    @property
    def _halvings(self) -> int:
        return (self.scale or 1) - 1
