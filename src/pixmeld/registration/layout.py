"""Where each source lies in the output."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from pixmeld.core.arrays import Shape
from pixmeld.core.source import Source
from pixmeld.registration.geometry import Matrix

FEATHERS = {"focus": 0.01, "exposure": 0.1, "multimodal": 0.1}
"""For each kind of scene, how gently a source ends: frames of a stack differ least in tone."""


@dataclass(frozen=True)
class Layout:
    kind: str
    matrices: Sequence[Matrix | None]
    """For each source, from its (x, y, 1) to the output's; `None` for one that is skipped."""
    shape: Shape
    warnings: list[str] = field(default_factory=list)


def largest(items: Sequence[Source]) -> int:
    """The source that gives its frame to those of other sensors; the first on a tie."""
    areas = [item.header.shape[0] * item.header.shape[1] for item in items]
    return areas.index(max(areas))
