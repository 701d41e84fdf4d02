"""Pairs a drone's thermal files with its photos, by their names."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from pathlib import Path

_NAME = re.compile(r"(.*?)(?:_(\d{14}))?_(\d+)_([TWVZ])(?:_.*)?", re.IGNORECASE)
"""A prefix, perhaps the time, the number, the lens, and perhaps a waypoint's name."""
_PHOTO_LENSES = "WVZ"
"""The best first: the wide and the plain lens see all that the thermal one does, a zoom may not."""
_MOST_SECONDS_APART = 10
"""The lenses of one shot are stamped a second or two apart; numbers repeat in the next flight."""


def shots(paths: Iterable[Path]) -> dict[Path, list[Path]]:
    """For each thermal file among `paths`, the photos of the same shot, the best first.

    `DJI_0003_T.JPG` goes with `DJI_0003_W.JPG`, `_V` or `_Z` in the same folder.
    """
    numbered: dict[tuple[Path, str, str], list[tuple[str, str, Path]]] = {}
    for path in paths:
        if path.suffix.lower() in (".jpg", ".jpeg") and (match := _NAME.fullmatch(path.stem)):
            prefix, stamp, number, lens = match.groups("")
            shot = numbered.setdefault((path.parent, prefix.lower(), number), [])
            shot.append((lens.upper(), stamp, path))
    return {
        thermal: [
            path
            for wanted in _PHOTO_LENSES
            for lens, stamp, path in files
            if lens == wanted and _simultaneous(stamp, time)
        ]
        for files in numbered.values()
        for kind, time, thermal in files
        if kind == "T"
    }


def photo_beside(thermal: Path) -> Path | None:
    """The photo in the same folder that goes with a thermal file, if its name tells."""
    with suppress(OSError):
        return next(iter(shots(thermal.parent.iterdir()).get(thermal, [])), None)
    return None


def _simultaneous(first: str, second: str) -> bool:
    try:
        a, b = (datetime.strptime(stamp, "%Y%m%d%H%M%S") for stamp in (first, second))
    except ValueError:
        return first == second
    return abs((a - b).total_seconds()) <= _MOST_SECONDS_APART
