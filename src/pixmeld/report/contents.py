"""What a comparison holds."""

from dataclasses import dataclass
from typing import Literal

from pixmeld.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Card:
    """One picture of the page, and its row of the table if it has scores."""

    label: str
    role: Literal["result", "baseline", "source", "reference"]
    pixels: Array
    """For the screen: height × width × 1 or 3, uint8."""
    source_map: Array | None = None
    """As uint8: 0 is the first source and 255 the last."""
    scores: dict[str, float] | None = None
    seconds: float | None = None
    command: str | None = None
    remark: str | None = None
    scene_kind: str | None = None
    """The kind of scene that its method is made for, if it is a task method."""

    @property
    def row_label(self) -> str:
        return f"{self.label} (source unchanged)" if self.role == "source" else self.label


@dataclass(frozen=True)
class Contents:
    title: str
    source_labels: list[str]
    """Of all sources; a long stack has entries for only some."""
    entries: list[Card]
    """The results, then the baseline, the sources and the reference."""
    notes: list[str]
    kind: str | None = None
    """Of the scene, if it is known."""
