"""What a fusion method is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from pixmeld.core.arrays import Array, Floats, Shape
from pixmeld.core.options import Settings
from pixmeld.core.stack import Stack


@dataclass(frozen=True)
class Survey:
    """Statistics of the whole images: gathered once for all tiles, steadied between frames."""

    values: dict[str, Array] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Fused:
    """What a plan returns. The arrays may be its buffers, valid until its next call."""

    image: Floats
    """On 0..1 but not clipped: height × width, or height × width × channels in any layout."""
    source_map: Floats | None = None
    """Each pixel's source index, possibly fractional. Without one, the driver estimates it."""
    warnings: tuple[str, ...] = ()
    tint: tuple[tuple[float, float, float], Floats] | None = None
    """A colour for the driver to paint on, and how opaque it is at each pixel."""
    final: bool = False
    """Whether `image` is new and already clipped, so that it can be the result as it is."""


@dataclass(frozen=True)
class Tiling:
    """What tiles need to agree with the whole image."""

    margin: int
    """Pixels of context on each side."""
    period: int = 1
    """Tiles and their margins start at multiples of this."""


class Plan(ABC):
    """A method prepared for one shape. It keeps buffers, so one thread uses it at a time."""

    @abstractmethod
    def fuse(self, sources: Stack, survey: Survey, *, want_map: bool) -> Fused:
        """Fuse whole images or one tile. The number of sources and channels may vary by call."""


@dataclass(frozen=True)
class Method(Settings, ABC):
    """Frozen settings of a method.

    Drivers call `_resolve` and `_survey` on the whole images, then `_plan` for each shape of
    image or tile. A method sees grey frames without gaps unless it declares otherwise: the
    driver applies the colour policy and fills in what a source does not cover.
    """

    name: ClassVar[str]
    _summary: ClassVar[str]
    _citation: ClassVar[str] = ""
    _is_task: ClassVar[bool] = False
    """Task methods may improve between releases, and the command aligns for them."""
    _own_colors: ClassVar[tuple[str, ...]] = ()
    """The colour policies under which the plan takes colour frames and does the rest itself."""
    _reads_only_luma: ClassVar[bool] = False
    """Whether it calls nothing but `Frame.luma`, so that it needs no grey copy of a frame."""
    _reads_coverage: ClassVar[bool] = False
    """Whether the plan heeds `Frame.coverage` itself."""
    _improves_one: ClassVar[bool] = False
    """Whether it should also work on the parts that only one source covers."""

    def _resolve(self, sources: Stack) -> "Method":
        """The method with every automatic setting fixed; raises if it cannot take `sources`."""
        return self

    def _color(self, sources: Stack) -> str:
        """The colour policy to use when the user names none."""
        return "luma" if sources.channels == 3 or not all(sources.colored) else "independent"

    def _adds_color(self) -> bool:
        """Whether the plan paints colour of its own, so that even grey sources give RGB."""
        return False

    def _stretch(self, sources: Stack) -> Survey:
        """Its `spans`, if any, replace the stored values that mean 0 and 1 in each source.

        A method that does not stretch says so when raw data will be all but invisible.
        """
        depths = [item.header.dtype.itemsize for item in sources.sources]
        deep = sources.select([i for i, depth in enumerate(depths) if depth > min(depths)])
        return Survey(
            warnings=tuple(
                f"{name} fills only a sliver of its range, which {self.name} does not stretch; "
                "multimodal does"
                for name, frame in zip(deep.names, deep.samples(64), strict=True)
                if 0 < np.ptp(np.percentile(frame.luma(), [1, 99])) < 1 / 16
            )
        )

    def _survey(self, sources: Stack, *, in_tiles: bool) -> Survey:
        """With `in_tiles` the frames may not fit in memory: read only `sources.samples`."""
        return Survey()

    def _steady(self, previous: Survey, current: Survey) -> Survey:
        """The survey for a video frame, given the one used for the frame before."""
        return current

    @abstractmethod
    def _plan(self, shape: Shape) -> Plan: ...

    def _tiling(self) -> Tiling | None:
        """Of a resolved method; `None` if it cannot be tiled."""
        return None
