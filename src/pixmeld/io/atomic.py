"""Outputs that appear whole or not at all, and that destroy nothing."""

import errno
import filecmp
import itertools
import os
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from pixmeld.core.errors import PixmeldError
from pixmeld.core.messages import reporter
from pixmeld.io import marks
from pixmeld.io.guards import PathLike


class _Policy(NamedTuple):
    role: marks.Role
    keeps_others: bool
    warn: Callable[[str], None]


_policy = ContextVar[_Policy | None]("policy", default=None)


@contextmanager
def own_outputs(role: marks.Role = "result", *, force: bool | None = None) -> Iterator[None]:
    """Mark every file that this thread writes through `atomic_output`, as all writers do.

    Args:
        role: What the files are. Results are passed over when they lie among a folder's frames.
        force: If false, as for a command, a file in the way that is not an untouched output of
            ours is moved to NAME.~1~, with a warning. If true it is replaced. By default the
            enclosing call decides, and without one the file is replaced, as a program expects.
    """
    outer = _policy.get()
    if force is None and outer:
        token = _policy.set(outer._replace(role=role))
    else:
        token = _policy.set(_Policy(role, force is not None and not force, reporter()))
    try:
        yield
    finally:
        _policy.reset(token)


@contextmanager
def atomic_output(path: PathLike) -> Iterator[Path]:
    """Yield an empty file to write, which takes the place of `path` if all goes well.

    Within `own_outputs`, the file is marked, and what it replaces may be kept.
    """
    policy = _policy.get()
    with temporary_beside(path) as temporary:
        yield temporary
        if policy:
            marks.add_mark(temporary, policy.role)
        target = Path(os.path.realpath(path))
        # Some file systems have no permissions.
        with suppress(OSError):
            temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        if policy and policy.keeps_others and (moved := make_way(Path(path), temporary)):
            policy.warn(moved)
        temporary.replace(target)


def make_way(path: Path, new: Path) -> str | None:
    """Set `path` aside if replacing it with `new` would lose anything, and return the warning."""
    if not path.is_file() or not path.stat().st_size or marks.is_untouched(path):
        return None
    with suppress(OSError):
        if filecmp.cmp(path, new, shallow=False):
            return None
    kept = set_aside(path.resolve() if path.is_symlink() else path)
    return (
        f"{path} was not written by pixmeld, or has been edited since, so it is kept as {kept}; "
        "--force replaces such a file"
    )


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
