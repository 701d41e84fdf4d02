"""Writes aligned frames to a folder."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pixmeld import io
from pixmeld.core import progress
from pixmeld.core.arrays import Array
from pixmeld.core.errors import PixmeldError
from pixmeld.core.source import Kept, Source
from pixmeld.core.threads import read_ahead
from pixmeld.registration import Aligned, borders
from pixmeld.registration.warping import Warped

_WITH_ALPHA = (".png", ".tif", ".tiff")
_WRITTEN = (*_WITH_ALPHA, ".jpg", ".jpeg", ".webp", ".bmp", ".pgm", ".ppm", ".pnm")


def check_folder(folder: Path) -> None:
    """Raise before the work what would stop the writing after it."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not os.access(nearest, os.W_OK | os.X_OK) or not nearest.is_dir():
        raise PixmeldError(f"cannot write to {folder}: {nearest} is not a writable folder")


def write_frames(aligned: Aligned, folder: Path, *, quality: int | None = None) -> None:
    """Write each image under its source's name, and with that source's metadata."""
    sources = aligned._sources
    reference = _stillest(aligned)
    # Another sensor's picture cannot stand in for what a source did not see.
    donor = None if aligned._layout.kind == "multimodal" else Kept(reference)
    names = [_file_name(s, see_through=donor is None and s.header.partial) for s in sources]
    paths = [folder / name for name in _distinct(names)]
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise PixmeldError(f"cannot make the folder {folder}: {error.strerror}") from error
    for path in paths:
        io.check_output(path, aligned._items, quality=quality)

    def finished(source: Source) -> Array:
        raster = source.load()
        whole = borders.faded(raster) if donor is None else borders.filled(raster, donor)
        return whole.as_array()

    images = progress.track(read_ahead(finished, sources), "Writing", len(paths))
    for image, path, source in zip(images, paths, sources, strict=True):
        # A warped frame's place on the map is no longer its own.
        like = reference if isinstance(source, Warped) and io.is_georeferenced([source]) else source
        alpha = image.ndim == 3 and image.shape[2] > source.header.channels
        io.write(path, image, like=like.path, quality=quality, alpha=alpha)


def _stillest(aligned: Aligned) -> Source:
    """The source into whose frame the others were brought."""
    moves = [np.abs(matrix - np.eye(3)).sum() for matrix in aligned.matrices]
    return aligned._sources[int(np.argmin(moves))]


def _file_name(source: Source, *, see_through: bool) -> str:
    path = source.path or Path("frame")
    if path.suffix.lower() not in _WRITTEN:
        return f"{path.stem}.tif"
    return (
        f"{path.stem}.png" if see_through and path.suffix.lower() not in _WITH_ALPHA else path.name
    )


def _distinct(names: Sequence[str]) -> Sequence[str]:
    """Numbered if they would collide, as the pages of one TIFF do."""
    if len({name.casefold() for name in names}) == len(names):
        return names
    return [f"{i:0{len(str(len(names)))}}_{name}" for i, name in enumerate(names, 1)]
