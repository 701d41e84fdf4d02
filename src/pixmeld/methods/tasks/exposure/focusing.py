"""Makes one sharp frame of each exposure, when a bracket was shot at several focus distances."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pixmeld.core.arrays import Array
from pixmeld.core.frame import Frame
from pixmeld.core.stack import Stack
from pixmeld.core.values import from_unit
from pixmeld.methods.base import Method, Plan, Statistics, Stretch
from pixmeld.methods.exposure_groups import exposure_groups
from pixmeld.methods.tasks.exposure.blending import Shot

_WHITE = 65535


class FocusStack(NamedTuple):
    """The frames of one exposure, and what the focus method found in them."""

    indices: tuple[int, ...]
    stretch: Stretch
    statistics: Statistics | None
    """`None` for a single frame, which is used as it is."""

    @property
    def messages(self) -> tuple[str, ...]:
        return self.statistics.messages if self.statistics else ()

    def steadied(self, previous: "FocusStack") -> "FocusStack":
        """As `Statistics.steadied`."""
        if self.indices != previous.indices or not (self.statistics and previous.statistics):
            return self
        return self._replace(statistics=self.statistics.steadied(previous.statistics))

    def frames_of(self, stack: Stack) -> Stack:
        """This exposure's part of the whole stack, as the focus method sees it."""
        frames = stack.select(self.indices)
        return replace(frames, ranges=self.stretch.ranges or frames.ranges, kind="focus")


def measure_stacks(stack: Stack, focus: Method, *, in_tiles: bool) -> tuple[FocusStack, ...]:
    """Group the frames by exposure, and let `focus` measure each group."""
    found = []
    for indices in exposure_groups(stack):
        group = FocusStack(indices, Stretch(), None)
        if len(indices) > 1:
            group = group._replace(stretch=focus.measure_ranges(group.frames_of(stack)))
            statistics = focus.measure(group.frames_of(stack), in_tiles=in_tiles)
            group = group._replace(statistics=statistics)
        found.append(group)
    return tuple(found)


def stacked(
    stack: Stack, group: FocusStack, plan: Plan, *, want_map: bool
) -> tuple[Shot, tuple[str, ...]]:
    """One exposure's sharp frame, in 16 bits to save memory, and the focus plan's messages."""
    frames = group.frames_of(stack)
    if group.statistics is None:
        return Shot(frames[0], group.indices[0]), ()
    fused = plan.fuse(frames, group.statistics, want_map=want_map)
    pixels = from_unit(np.atleast_3d(fused.image), np.dtype(np.uint16), (0, _WHITE))
    frame = Frame(pixels, 1 / _WHITE, coverage=_joint_coverage(frames))
    if fused.source_map is None:
        return Shot(frame, group.indices[0]), fused.messages
    nearest = np.rint(fused.source_map).astype(np.intp)
    source_map = np.array(group.indices, np.float32).take(nearest, mode="clip")
    return Shot(frame, source_map), fused.messages


def _joint_coverage(frames: Stack) -> Array | None:
    """The greatest coverage that any frame has; `None` as soon as that leaves no gap."""
    if frames.covered:
        return None
    joint = np.zeros(frames.shape, np.uint8)
    for index in range(len(frames)):
        coverage = frames[index].coverage
        if coverage is None or np.maximum(joint, coverage, out=joint).min() == 255:
            return None
    return joint
