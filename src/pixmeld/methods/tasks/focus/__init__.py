"""Focus stacking: `survey` looks over the stack, `rating` judges a frame, `blending` adds it."""

from dataclasses import dataclass, replace

from pixmeld.core.arrays import Shape
from pixmeld.core.options import option
from pixmeld.core.stack import Stack
from pixmeld.methods.base import Capabilities, Method, Plan
from pixmeld.methods.tasks.focus.blending import Blender
from pixmeld.methods.tasks.focus.rating import tiling
from pixmeld.methods.tasks.focus.survey import FocusStatistics, survey_stack

# The more pixels a frame has, the more of them its finest detail and its blur span.
_PIXELS_FOR_WIDER_WINDOWS = (1.2e6, 12e6)


@dataclass(frozen=True)
class Focus(Method[FocusStatistics]):
    """Blends whole pixels, in one pass, from the frames that are sharpest around each."""

    name = "focus"
    summary = "Focus stacks: sharp from near to far, without halos"
    is_task = True
    scene_kind = "focus"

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
        return survey_stack(stack, self._halvings, deflicker=self.deflicker, in_tiles=in_tiles)

    def plan(self, shape: Shape) -> Plan:
        return Blender(shape, self._halvings)

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(
            default_color="shared", takes_color=True, gaps="weighted", tiling=tiling(self._halvings)
        )

    @property
    def _halvings(self) -> int:
        return (self.scale or 1) - 1
