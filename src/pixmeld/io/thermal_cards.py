"""Finds the scenes on a thermal camera's card: whole files, and files paired by their names."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from pixmeld.core import messages
from pixmeld.core.errors import PixmeldError
from pixmeld.io.formats import JPEG
from pixmeld.io.formats.radiometric import layer_names
from pixmeld.io.reading import open_image

_NAME = re.compile(r"(.*?)(?:_(\d{14}))?_(\d+)_([TWVZ])(?:_.*)?", re.IGNORECASE)
"""A prefix, perhaps the time, the number, the lens, and perhaps a waypoint's name."""
_FLIR_NAME = re.compile(r"(IR_|FLIR)(\d+)", re.IGNORECASE)
_PHOTO_LENSES = "WVZ"
"""The best first: the wide and the plain lens see all that the thermal one does, a zoom may not."""
_MOST_SECONDS_APART = 10
"""The lenses of one shot are stamped a second or two apart; numbers repeat in the next flight."""


def thermal_scenes(paths: Sequence[Path]) -> list[list[Path]]:
    """The scenes that radiometric files make among `paths`. The other files are left out.

    A file that holds its own photo is a scene of one. So are one whose photo is missing, and a
    drone's further photos of the same shot.
    """
    layers = {path: _layers(path) for path in paths}
    thermal = [path for path in paths if layers[path]]
    if len(thermal) == 1 and len(paths) == 2:
        return [[*thermal, *(path for path in paths if not layers[path])]]
    without_photo = [path for path in thermal if "photo" not in layers[path]]
    others = [path for path in paths if not layers[path]]
    photos, by_lens = _photos(without_photo, others), shots([*without_photo, *others])
    spare = [[photo] for path in without_photo for photo in by_lens.get(path, [])[1:]]
    return [[path, photos[path]] if path in photos else [path] for path in thermal] + spare


def is_radiometric(path: Path) -> bool:
    """Whether a file holds a thermal camera's measurements, even damaged ones."""
    return bool(_layers(path))


def shots(paths: Iterable[Path]) -> dict[Path, list[Path]]:
    """For each thermal file among `paths`, the photos of the same shot, the best first.

    `DJI_0003_T.JPG` goes with `DJI_0003_W.JPG`, `_V` or `_Z` in the same folder.
    """
    numbered: dict[tuple[Path, str, str], list[tuple[str, str, Path]]] = {}
    for path in paths:
        if JPEG.has_suffix(path.suffix) and (match := _NAME.fullmatch(path.stem)):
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
        others = [path for path in thermal.parent.iterdir() if path != thermal]
        photo = _photos([thermal], others).get(thermal)
        return None if photo is None or is_radiometric(photo) else photo
    return None


def _layers(path: Path) -> tuple[str, ...]:
    """Its `layer_names`. What is wrong with a file is told when it is fused."""
    if JPEG.has_suffix(path.suffix):
        with messages.collecting(), suppress(PixmeldError):
            preview = open_image(path)
            with suppress(PixmeldError):
                return layer_names(preview)
            return ("thermal",)
    return ()


def _photos(thermal: Sequence[Path], others: Sequence[Path]) -> dict[Path, Path]:
    """The photo among `others` of each thermal file that has one."""
    found = {path: photos[0] for path, photos in shots([*thermal, *others]).items() if photos}
    by_name = {(p.parent, p.stem.upper()): p for p in others if JPEG.has_suffix(p.suffix)}
    for path in thermal:
        # A FLIR camera that saves its photo apart gives it the next number.
        if match := _FLIR_NAME.fullmatch(path.stem):
            prefix, number = match[1].upper().replace("IR_", "DC_"), match[2]
            if photo := by_name.get((path.parent, f"{prefix}{int(number) + 1:0{len(number)}}")):
                found[path] = photo
    return {path: found[path] for path in thermal if path in found}


def _simultaneous(first: str, second: str) -> bool:
    try:
        a, b = (datetime.strptime(stamp, "%Y%m%d%H%M%S") for stamp in (first, second))
    except ValueError:
        return first == second
    return abs((a - b).total_seconds()) <= _MOST_SECONDS_APART
