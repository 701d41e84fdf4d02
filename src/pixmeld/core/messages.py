"""What the user is told beside a result: warnings, which ask for a look, and notes, which do not.

Both are plain strings in one sequence, so that they pass through records and processes together.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pixmeld.core.errors import PixmeldWarning

_collector = ContextVar[list[str] | None]("collector", default=None)


class Note(str):
    """A message that only says what was done. Any other string is a warning."""


def warnings_in(messages: Iterable[str]) -> tuple[str, ...]:
    """The messages that are warnings, in order and each once."""
    return tuple(dict.fromkeys(m for m in messages if not isinstance(m, Note)))


def notes_in(messages: Iterable[str]) -> tuple[str, ...]:
    """The messages that are notes, in order and each once."""
    return tuple(dict.fromkeys(m for m in messages if isinstance(m, Note)))


def issue(messages: Iterable[str], stacklevel: int = 3) -> None:
    """Issue the warnings as `PixmeldWarning`, by default from the line that called the caller."""
    for message in warnings_in(messages):
        warnings.warn(message, PixmeldWarning, stacklevel=stacklevel)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Gather, rather than issue, the messages about the files that this thread opens or writes."""
    messages: list[str] = []
    token = _collector.set(messages)
    try:
        yield messages
    finally:
        _collector.reset(token)


def reporter() -> Callable[[str], None]:
    """A function that gives a message to the present caller, later and from any thread."""
    messages = _collector.get()
    return _issue_one if messages is None else messages.append


def _issue_one(message: str) -> None:
    issue([message])
