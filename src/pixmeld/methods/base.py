"""The protocol between a fusion method and the pipeline that runs it.

A `Method` holds frozen settings. `prepare` lets it `repair` the sources before they are aligned.
To fuse a stack, the pipeline then calls, in this order:

1. `resolve`, which fixes the settings that were left automatic. The rest is asked of its result.
2. `capabilities`, to learn which of colour, gaps and tiles the method handles itself.
3. `measure_ranges` and `measure`, once on the whole images, so that all tiles of them agree.
4. `plan` for each shape of image or tile, and `Plan.fuse` for each image or tile.

Only `plan` has no default. A method that declares nothing sees grey frames on 0..1 without gaps.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Literal, Self, TypeVar, cast

import numpy as np

from pixmeld.core.arrays import Floats, Shape
from pixmeld.core.options import Settings
from pixmeld.core.stack import Stack
from pixmeld.core.values import Range

_SAMPLE_SIDE = 64
"""In pixels: enough for the 1st and 99th percentiles."""
_NARROW_RANGE = 1 / 16
"""As a share of the data range: 12 bits of 16. A source that fills less is all but invisible."""


@dataclass(frozen=True)
class Statistics:
    """What a method knows of the whole images. A method that needs any subclasses this."""

    messages: tuple[str, ...] = field(default=(), kw_only=True)
    """Warnings and notes for the user: see `core.messages`."""

    def steadied(self, previous: Self) -> Self:
        """The statistics to use for a video frame, given those used for the frame before."""
        return self

    def matched(self, index: int, values: Floats) -> Floats:
        """Values of source `index`, channels last, in the tones that the plan gives that source.

        A brush paints these, so that it leaves no patch in the result.
        """
        return values


@dataclass(frozen=True)
class Stretch(Statistics):
    """How the sources' stored values map to 0..1, before anything else is measured."""

    ranges: tuple[Range, ...] | None = None
    """For each source, the stored values that mean 0 and 1; `None` keeps `Stack.ranges`."""


if TYPE_CHECKING:
    import typing_extensions

    # With a default, which `typing` has from Python 3.13, a plain `Method` means any method.
    S = typing_extensions.TypeVar("S", bound=Statistics, default=Any)
else:
    S = TypeVar("S", bound=Statistics)


@dataclass(frozen=True)
class Tiling:
    """What tiles need to agree with the whole image."""

    margin: int
    """Pixels of context on each side."""
    period: int = 1
    """Tiles and their margins start at multiples of this many pixels."""


@dataclass(frozen=True, kw_only=True)
class Capabilities:
    """What a method handles itself. The pipeline does the rest for it."""

    default_color: str | None = None
    """The colour policy when the user names none. `None` follows the sources: `shared` if the
    method takes colour and all are RGB, `independent` if all have other bands, else `luma`."""
    takes_color: bool = False
    """Whether the plan fuses colour frames under `shared`. Otherwise it is given grey ones."""
    luma_only: bool = False
    """Whether it reads frames only through `Frame.luma`, and so needs no grey copy of them."""
    paints: bool = False
    """Whether the plan returns a `Fused.tint` or RGB, so that even grey sources give RGB."""
    gaps: Literal["filled", "weighted", "enhanced", "unfaded"] = "filled"
    """What happens where a source shows nothing.

    filled: the other sources stand in for it, and a pixel that one source alone covers is kept.
    enhanced: the same, but such a pixel is the method's, since it improves even a single source.
    unfaded: as filled, but the plan itself fades a source where it covers a pixel in part.
    weighted: the plan heeds `Frame.coverage` itself.
    """
    sharpens: bool = False
    """Whether it takes a stack with `grids`, and no other. The plan then reads the sources itself,
    and returns all the bands in their stored type and units, with their gaps marked."""
    tiling: Tiling | None = None
    """`None` if each pixel depends on the whole image, so that tiles cannot work."""


@dataclass(frozen=True)
class Fused:
    """What a plan returns. The arrays may be its buffers, valid until its next call."""

    image: Floats
    """On 0..1 but not clipped: height × width, or height × width × channels in any layout."""
    source_map: Floats | None = None
    """Each pixel's source index, possibly fractional. Without one, the pipeline estimates it."""
    messages: tuple[str, ...] = ()
    """Warnings and notes about this image or tile."""
    tint: tuple[tuple[float, float, float], Floats] | None = None
    """An RGB colour for the pipeline to paint on, and its opacity at each pixel."""
    final: bool = False
    """Whether `image` is new and already clipped, so that it can be the result as it is."""
    confidence: Floats | None = None
    """How far `source_map` can be trusted at each pixel, from 0 to 1, if the method can tell."""


class Plan(ABC, Generic[S]):
    """A method prepared for one shape. It keeps buffers, so one thread uses it at a time."""

    @abstractmethod
    def fuse(self, stack: Stack, statistics: S, *, want_map: bool) -> Fused:
        """Fuse whole images or one tile of them.

        Args:
            stack: Frames of the plan's shape. Their number and channels may vary by call.
            statistics: What `Method.measure` found in the whole images.
            want_map: Whether `Fused.source_map` will be used.
        """


@dataclass(frozen=True)
class Method(Settings, ABC, Generic[S]):
    """The frozen settings of a fusion method, whose statistics are of type `S`."""

    name: ClassVar[str]
    """What a method string calls it."""
    summary: ClassVar[str]
    """One line on what it is for, as `pixmeld methods` lists it."""
    citation: ClassVar[str] = ""
    """The paper that it follows, if any."""
    is_task: ClassVar[bool] = False
    """Task methods may improve between releases, and the command aligns for them."""
    scene_kind: ClassVar[str | None] = None
    """What choosing it says of the sources: focus, exposure, multimodal or pansharpen."""

    def repair(self, stack: Stack, *, range_given: bool) -> Stack:
        """The stack without its sensors' faults, which a warp would smear.

        Args:
            stack: The sources as they were opened, perhaps of different sizes.
            range_given: Whether the user named the data range, which must then stay.
        """
        return stack

    def false_color_source(self, stack: Stack) -> int | None:
        """The index of the source that the method shows in a palette, if it does so.

        The output then takes that source's view, and no colour policy applies.
        """
        return None

    def resolve(self, stack: Stack) -> "Method":
        """The method with every automatic setting fixed. Raises if it cannot take `stack`."""
        return self

    @property
    def capabilities(self) -> Capabilities:
        """What the method handles itself. Ask it of a resolved method."""
        return Capabilities()

    def measure_ranges(self, stack: Stack) -> Stretch:
        """The data range of each source. By default they stay, with a warning for faint ones."""
        depths = [source.header.dtype.itemsize for source in stack.sources]
        deep = stack.select([i for i, depth in enumerate(depths) if depth > min(depths)])
        return Stretch(
            messages=tuple(
                f"{name} fills only a sliver of its range, which {self.name} does not stretch; "
                "multimodal does"
                for name, frame in zip(deep.names, deep.samples(_SAMPLE_SIDE), strict=True)
                if 0 < np.ptp(np.percentile(frame.luma(), [1, 99])) < _NARROW_RANGE
            )
        )

    def measure(self, stack: Stack, *, in_tiles: bool) -> S:
        """The statistics of the whole images, which `Plan.fuse` is given.

        Args:
            stack: The stretched frames, in grey or colour as the plan will see them.
            in_tiles: Whether the frames may not fit in memory: then read only samples or strips.
        """
        return cast(S, Statistics())

    @abstractmethod
    def plan(self, shape: Shape) -> Plan[S]:
        """Prepare to fuse images or tiles of this height and width."""
