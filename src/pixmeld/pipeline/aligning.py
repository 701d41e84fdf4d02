"""`pixmeld.align`: alignment of files, with saved alignments."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from pixmeld import io, registration
from pixmeld.core.errors import PixmeldError, UsageError, unknown
from pixmeld.core.source import Source
from pixmeld.registration import Aligned, record

StrPath = str | os.PathLike[str]
_LARGEST_FILE = 16 << 20


def align(
    sources: Any,
    mode: StrPath = "auto",
    *,
    kind: str | None = None,
    points: ArrayLike | None = None,
    save: StrPath | None = None,
) -> Aligned:
    """Bring images of one scene into one frame, to a fraction of a pixel.

    The result is a lazy sequence of arrays that `pixmeld.fuse` accepts. Check its `warnings`: a
    source that cannot be aligned is named there, and never warped on a guess.

    Args:
        sources: Arrays or paths, as for `pixmeld.fuse`. Those of different sensors may differ in
            size, and take the frame of the largest.
        mode: `auto`, which leaves aligned sources untouched, `none`, `translation`, `similarity`,
            `affine`, `homography`, or the path of a saved alignment.
        kind: `focus`, `exposure` or `multimodal`. By default the pixels tell.
        points: Matching points to use in place of the pixels. Each is its x and y in every source,
            so `(x1, y1, x2, y2)` for a pair.
        save: A JSON file to write, for use as `mode` on other frames from the same rig.
    """
    items = io.open_sources(sources)
    if save is not None:
        _check_save(Path(save), items)
    if not _is_file(mode):
        aligned = registration.align(items, str(mode), kind=kind, points=points)
    elif points is None:
        aligned = Aligned(items, record.parse(_read(Path(mode)), str(mode), items))
    else:
        raise UsageError("give matching points or a saved alignment, not both")
    if save is not None:
        with io.atomic_output(save) as temporary:
            temporary.write_text(record.dump(aligned), "utf-8")
    return aligned


def check_mode(mode: str) -> None:
    if not _is_file(mode) and mode not in registration.MODES:
        raise unknown("alignment mode", mode, registration.MODES)


def _is_file(mode: object) -> bool:
    """Whether `mode` names a saved alignment. Anything else is a mode, perhaps misspelt."""
    if not isinstance(mode, str) or mode in registration.MODES:
        return isinstance(mode, os.PathLike)
    return "." in mode or os.sep in mode or os.path.isfile(mode)  # noqa: PTH113 (it never raises)


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise PixmeldError(f"cannot read the alignment {path}: {cause}") from error
    if len(data) > _LARGEST_FILE:
        raise PixmeldError(f"{path} is too large to be an alignment file")
    return data


def _check_save(path: Path, items: Sequence[Source]) -> None:
    # With --save before a glob, the first image would otherwise be overwritten.
    if path.suffix.lower() != ".json":
        raise UsageError(f"an alignment is saved as a .json file, not as {path}")
    if any(item.path and item.path.resolve() == path.resolve() for item in items):
        raise PixmeldError(f"{path} is also a source; choose another name")
