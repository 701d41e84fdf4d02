"""Exposure fusion: each part of the picture from the frames that exposed it best.

`motion` finds what moved and `repainting` removes it, or `focusing` makes each exposure sharp.
Then `blending` weighs and adds the frames, and `overshoot` brings their sum into range.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from pixmeld.core.arrays import Array, Shape, round_up
from pixmeld.core.messages import Note
from pixmeld.core.options import option
from pixmeld.core.stack import Stack
from pixmeld.methods.base import Capabilities, Fused, Method, Plan, Statistics, Tiling
from pixmeld.methods.exposure_groups import is_bracketed_stack
from pixmeld.methods.pyramid_blend import blend_tiling, full_depth
from pixmeld.methods.registry import default_method
from pixmeld.methods.tasks.exposure import panorama
from pixmeld.methods.tasks.exposure.blending import BracketBlender, Shot
from pixmeld.methods.tasks.exposure.focusing import FocusStack, measure_stacks, stacked
from pixmeld.methods.tasks.exposure.motion import STILL, Movement, find_movement
from pixmeld.methods.tasks.exposure.repainting import Patch, Repainter
from pixmeld.transforms.base import MOST_LEVELS

_MOSTLY_MOVED = 0.75
"""The share of the picture beyond which it is more likely the camera that moved."""
_DEGHOSTED = Note("removed the ghosts of things that moved (to keep them: exposure:deghost=false)")


@dataclass(frozen=True)
class ExposureStatistics(Statistics):
    """What holds for a whole bracket."""

    movement: Movement | None = None
    references: Array | None = None
    """For each pixel of a preview, the frame whose moment it shows: see `Movement.references`."""
    stacks: tuple[FocusStack, ...] = ()
    """The frames of each exposure, if they differ in focus."""

    @cached_property
    def patches(self) -> tuple[Patch, ...]:
        """What to repaint."""
        if self.movement is None or self.references is None:
            return ()
        return self.movement.patches(self.references)

    def steadied(self, previous: Self) -> Self:
        if self.stacks and len(self.stacks) == len(previous.stacks):
            pairs = zip(self.stacks, previous.stacks, strict=True)
            return replace(self, stacks=tuple(new.steadied(old) for new, old in pairs))
        if self.movement is None or previous.references is None:
            return self
        if previous.references.shape != self.movement.disagreements[0].shape:
            return self
        return replace(self, references=self.movement.references(previous.references))


@dataclass(frozen=True)
class Exposure(Method[ExposureStatistics]):
    """Fuse a bracket. Weights are contrast × saturation × well-exposedness, blended in a pyramid.

    One grey level is added to the first two, so that exposure, not noise, decides where a frame
    is flat or grey. What overshoots black or white is brought back, not clipped.
    """

    name = "exposure"
    summary = "An exposure bracket, with detail in both shadows and highlights, and no ghosts"
    citation = 'Mertens, Kautz and Van Reeth, "Exposure fusion", 2007'
    is_task = True
    scene_kind = "exposure"

    levels: int | None = option(
        None,
        "Detail levels; by default all that fit. Fewer flatten the light, but bring halos",
        within=(1, MOST_LEVELS),
        kind=int,
    )
    deghost: bool = option(True, "Show whatever moved once, from the frame that exposed it best")
    wrap: bool = option(False, "Join the left and right edges, as in a 360° panorama")
    focus: bool | None = option(
        None,
        "Focus-stack the frames of each exposure first; by default if they differ in focus",
        kind=bool,
    )
    _stacker: Method | None = field(default=None, kw_only=True, repr=False)
    """The resolved `focus` method, if it is needed."""

    def resolve(self, stack: Stack) -> Self:
        focus = self.focus
        if focus is None and is_bracketed_stack(stack):
            focus = True
        stacker = default_method("focus").resolve(stack) if focus else None
        levels = self.levels or full_depth(stack.shape)
        return replace(self, levels=levels, focus=focus, _stacker=stacker)

    def measure(self, stack: Stack, *, in_tiles: bool) -> ExposureStatistics:
        if self._stacker:
            stacks = measure_stacks(stack, self._stacker, in_tiles=in_tiles)
            sizes = " + ".join(str(len(each.indices)) for each in stacks)
            note = Note(f"stacked the focus of each exposure first: {sizes} frames")
            told = (text for each in stacks for text in each.messages)
            return ExposureStatistics(stacks=stacks, messages=(note, *told))
        if not self.deghost or len(stack) < 2:
            return ExposureStatistics()
        movement = find_movement(stack, wraps=self.wrap)
        references = movement.references()
        messages = _doubts(float(np.mean(references != STILL)))
        found = ExposureStatistics(movement, references, messages=messages)
        if in_tiles:
            # Once, and not again in each process that is sent the statistics.
            _ = found.patches
        return found

    def plan(self, shape: Shape) -> Plan:
        stacker = self._stacker.plan(shape) if self._stacker else None
        overlap = panorama.overlap_of(shape) if self.wrap else 0
        return _ExposurePlan(shape, self.levels or 1, overlap, stacker)

    @property
    def capabilities(self) -> Capabilities:
        tiling = None if self.wrap else blend_tiling(self.levels or 1)
        if tiling and self._stacker:
            tiling = _in_turn(self._stacker.capabilities.tiling, tiling)
        return Capabilities(
            default_color="shared", takes_color=True, gaps="weighted", tiling=tiling
        )


class _ExposurePlan(Plan[ExposureStatistics]):
    def __init__(self, shape: Shape, levels: int, overlap: int, stacker: Plan | None) -> None:
        self._overlap, self._stacker = overlap, stacker
        self._blender = BracketBlender((shape[0], shape[1] + 2 * overlap), levels)

    def fuse(self, stack: Stack, statistics: ExposureStatistics, *, want_map: bool) -> Fused:
        messages: tuple[str, ...] = ()
        shots: Iterable[Shot]
        if self._stacker:
            made = [stacked(stack, g, self._stacker, want_map=want_map) for g in statistics.stacks]
            shots = [shot for shot, _ in made]
            messages = tuple(text for _, told in made for text in told)
        else:
            shots = Repainter(stack, statistics.patches, want_map=want_map)
            # From here, not `measure`, so that a video tells of it whenever the movement begins.
            messages = (_DEGHOSTED,) if statistics.patches else ()

        def read() -> Iterable[Shot]:
            return (panorama.continued(shot, self._overlap) for shot in shots)

        keeps = bool(self._stacker) or all(source.keeps_frame for source in stack.sources)
        image, source_map = self._blender.blend(
            read if self._overlap else shots.__iter__, stack.channels, keeps, want_map=want_map
        )
        if self._overlap:
            image = panorama.closed(image, self._overlap)
            source_map = None if source_map is None else panorama.closed(source_map, self._overlap)
        return Fused(np.moveaxis(image, 0, 2), source_map, messages)


def _doubts(share: float) -> tuple[str, ...]:
    """What to warn of if this share of the picture moved."""
    if share > _MOSTLY_MOVED:
        return (
            f"the frames disagree in {share:.0%} of the picture, which is taken mostly from one of "
            "them; if the camera moved, align them, or else try exposure:deghost=false",
        )
    return ()


def _in_turn(first: Tiling | None, second: Tiling) -> Tiling | None:
    """What tiles need if one step works on the result of another."""
    if first is None:
        return None
    period = math.lcm(first.period, second.period)
    return Tiling(round_up(first.margin + second.margin, period), period)
