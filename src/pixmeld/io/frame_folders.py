"""A video kept as a folder of frames."""

import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path

from pixmeld.core.arrays import Array
from pixmeld.core.errors import PixmeldError
from pixmeld.core.source import Source
from pixmeld.io.reading import open_sources
from pixmeld.io.views import require_no_stacks, views_of
from pixmeld.io.writing import write


class FrameFolder:
    """A folder, a glob or a multi-page TIFF. Its frames have no times of their own."""

    pixel_aspect = Fraction(1)

    def __init__(self, path: Path, rate: Fraction | None) -> None:
        self.name, self.rate = str(path), rate
        self.items = open_sources(path)
        require_no_stacks(views_of(self.items))
        self.length: int | None = len(self.items)

    def frames(self, rate: Fraction) -> Iterator[tuple[float, Source]]:
        """Each frame with its seconds since the first, by the folder's own rate or else `rate`."""
        for index, item in enumerate(self.items):
            yield float(index / (self.rate or rate)), item


@contextmanager
def folder_output(folder: Path) -> Iterator[Callable[[Array, Sequence[Source]], None]]:
    """Yield a function that takes each frame, and the sources whose metadata it keeps.

    The frames appear, numbered, when all are written.
    """
    if folder.exists() and not folder.is_dir():
        raise PixmeldError(f"cannot write frames to {folder}: it is a file")
    existed = folder.is_dir()
    staging = (folder if existed else folder.parent) / f".frames.{os.urandom(6).hex()}.part"
    names: list[str] = []

    def add(pixels: Array, like: Sequence[Source]) -> None:
        fits_png = pixels.dtype.name in ("uint8", "uint16") and pixels[0, 0].size <= 4
        name = f"{len(names) + 1:06}.{'png' if fits_png else 'tif'}"
        try:
            write(staging / name, pixels, like=like or None)
            names.append(name)
        except PixmeldError as error:
            raise PixmeldError(str(error).replace(str(staging), str(folder))) from error

    try:
        staging.mkdir()
        if existed and any(folder.glob("[0-9]" * 6 + ".*")):
            raise PixmeldError(f"{folder} already holds numbered frames; name an empty folder")
        yield add
        if existed:
            for name in names:
                (staging / name).replace(folder / name)
        else:
            staging.rename(folder)
    except OSError as error:
        raise PixmeldError(f"cannot write frames to {folder}: {error.strerror}") from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)
