"""The exceptions and the warning that users see."""

import importlib
from collections.abc import Iterable
from types import ModuleType

_EXTRAS = {"video": "av", "raw": "rawpy", "heic": "pillow-heif", "cluster": "'dask[distributed]'"}


class PixmeldError(Exception):
    """Bad input, or work that cannot be done. The message names the source and the cause."""


class UsageError(PixmeldError, ValueError):
    """A name, option or argument that is wrong whatever the images hold."""


class PixmeldWarning(UserWarning):
    """The result is usable, but something was skipped or adjusted to get it."""


def unknown(kind: str, name: object, known: Iterable[str]) -> UsageError:
    """The error for a name that is not among `known`, with the nearest that is."""
    import difflib

    names = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1)
    if nearest:
        advice = f"did you mean {nearest[0]!r}?"
    else:
        advice = f"choose from {', '.join(names)}" if names else "there are none"
    return UsageError(f"unknown {kind} {name!r}; {advice}")


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        advice = f"pip install {_EXTRAS[extra]}"
        raise PixmeldError(f"{purpose} needs the extra pixmeld[{extra}]: {advice}") from error
