"""What stands between a bad file and the user: bounded reads, the pixel limit, plain errors."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from pixmeld.core.arrays import Shape, size_text
from pixmeld.core.errors import PixmeldError, PixmeldWarning, UsageError

PathLike = str | os.PathLike[str]

_DEFAULT_MAX_PIXELS = 500_000_000


class Unreadable(Exception):
    """What is wrong with a file, worded to follow its name."""


def truncated() -> Unreadable:
    """The error for a file that ends too soon."""
    return Unreadable("is truncated: the file ends before the image does")


def damaged(fault: object) -> Unreadable:
    """The error for a file that contradicts itself. `fault` completes "NAME is damaged: "."""
    return Unreadable(f"is damaged: {fault}")


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Turn whatever reading a file raises into one line that names it."""
    try:
        yield
    except (PixmeldError, PixmeldWarning):
        raise
    except Unreadable as error:
        raise PixmeldError(f"{name} {error}") from error
    except FileNotFoundError as error:
        raise PixmeldError(f"{name} does not exist") from error
    except MemoryError as error:
        raise PixmeldError(f"there is not enough memory to read {name}") from error
    # Codecs raise every kind of exception on bad data.
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise PixmeldError(f"cannot read {name}: {error.strerror.lower()}") from error
        fault = " ".join(str(error).split())[:200] or type(error).__name__
        raise PixmeldError(f"{name} is damaged or of an unsupported kind: {fault}") from error


def require_path(path: object, function: str) -> None:
    """Raise `UsageError` unless `path`, the first argument of `function`, can name a file."""
    if not isinstance(path, str | os.PathLike):
        raise UsageError(f"{function} takes a path first, not {type(path).__name__}")
    if "\0" in os.fspath(path):
        raise UsageError(f"{os.fspath(path)!r} cannot be the name of a file")


class ByteReader:
    """Reads an open file by position. Reading past its end raises `truncated()`."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self.size = file.seek(0, os.SEEK_END)

    def read(self, start: int, count: int) -> bytes:
        """Exactly `count` bytes from offset `start`."""
        self._seek(start, count)
        data = self.file.read(count)
        if len(data) < count:
            raise truncated()
        return data

    def read_into(self, start: int, buffer: memoryview) -> None:
        """Fill `buffer` from offset `start`, without a copy."""
        self._seek(start, buffer.nbytes)
        if self.file.readinto(buffer) < buffer.nbytes:  # type: ignore[attr-defined]
            raise truncated()

    def head(self, count: int) -> bytes:
        """The first `count` bytes, or all if there are fewer."""
        return self.read(0, min(count, self.size))

    def _seek(self, start: int, count: int) -> None:
        if start < 0 or count < 0 or start + count > self.size:
            raise truncated()
        self.file.seek(start)


@contextmanager
def opened(path: Path) -> Iterator[ByteReader]:
    """Open a regular file for reading; anything else is `Unreadable`."""
    # Opening a pipe would wait for ever.
    if not stat.S_ISREG(path.stat().st_mode):
        raise Unreadable("is a folder, not an image" if path.is_dir() else "is not a regular file")
    with path.open("rb") as file:
        yield ByteReader(file)


def max_pixels() -> int:
    """The most pixels that may be decoded in one piece: `PIXMELD_MAX_PIXELS`, or its default."""
    text = os.environ.get("PIXMELD_MAX_PIXELS", "").strip()
    try:
        limit = int(float(text)) if text else _DEFAULT_MAX_PIXELS
    except (ValueError, OverflowError):
        limit = 0
    if limit < 1:
        raise UsageError(f"PIXMELD_MAX_PIXELS must be a number from 1, not {text!r}")
    return limit


def within_limit(shape: Shape, bands: int) -> bool:
    """Whether an image fits `max_pixels`. Beyond four bands, every four count as a pixel."""
    return shape[0] * shape[1] * max(bands, 4) <= 4 * max_pixels()


def require_within_limit(shape: Shape, bands: int, advice: str = "") -> None:
    """Raise `Unreadable` unless `within_limit`. `advice` is another way out, ending in "or "."""
    if not within_limit(shape, bands):
        extent = f"{size_text(shape)} pixels" + (f" of {bands} bands" if bands > 4 else "")
        raise Unreadable(
            f"claims {extent} in one piece, over the limit of {max_pixels():,} pixels; "
            f"{advice}raise PIXMELD_MAX_PIXELS if that is right"
        )
