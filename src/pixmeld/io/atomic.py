"""Outputs that appear whole or not at all."""

import errno
import itertools
import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pixmeld.core.errors import PixmeldError
from pixmeld.io.guards import PathLike


@contextmanager
def atomic_output(path: PathLike) -> Iterator[Path]:
    """Yield an empty file to write, which takes the place of `path` if all goes well."""
    with temporary_beside(path) as temporary:
        yield temporary
        target = Path(os.path.realpath(path))
        # Some file systems have no permissions.
        with suppress(OSError):
            temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        temporary.replace(target)


@contextmanager
def temporary_beside(path: PathLike) -> Iterator[Path]:
    """A hidden file in the folder of the output `path`, removed afterwards."""
    try:
        target = Path(os.path.realpath(path))
        _require_replaceable(target, os.fspath(path))
        temporary = target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.part")
        try:
            temporary.touch(exist_ok=False)
            yield temporary
        finally:
            with suppress(OSError):
                temporary.unlink()
    except OSError as error:
        cause = (error.strerror or str(error)).lower()
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            cause = f"the disk is full ({cause})"
        raise PixmeldError(f"cannot write {os.fspath(path)}: {cause}") from error


def _require_replaceable(target: Path, name: str) -> None:
    if target.is_dir() or name.endswith(("/", os.sep)):
        cause = "it is a folder; give a file's name"
    elif not target.parent.is_dir():
        cause = f"there is no folder {Path(name).parent}"
    elif target.exists() and not target.is_file():
        cause = "it is not a regular file"
    elif target.exists() and not os.access(target, os.W_OK):
        cause = "it is read-only"
    else:
        return
    raise PixmeldError(f"cannot write {name}: {cause}")


def set_aside(path: Path) -> Path:
    """Move a file to the first free name of the form NAME.~1~, and return that name."""
    names = (path.with_name(f"{path.name}.~{number}~") for number in itertools.count(1))
    return path.rename(next(name for name in names if not os.path.lexists(name)))


def require_distinct(path: PathLike, sources: Iterable[Path | None]) -> None:
    """Refuse an output that is one of `sources`, under any name."""
    for source in filter(None, sources):
        with suppress(OSError):
            if source.samefile(path):
                raise PixmeldError(
                    f"the output {os.fspath(path)} is also a source; choose another name or folder"
                )
