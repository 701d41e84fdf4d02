"""Lets long loops report progress without knowing who, if anyone, displays it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from pixmeld.core.errors import UsageError

T = TypeVar("T")

Listener = Callable[[str, int, int | None], object]
"""Takes the name of the stage, the steps done and, if known, their total. Raising cancels."""

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send this thread's progress to `listener`; `None` silences the steps of a tile or scene."""
    if not (listener is None or callable(listener)):
        raise UsageError(f"progress takes a function of (stage, done, total), not {listener!r}")
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def counter(stage: str | None, total: int | None) -> Callable[[int], None]:
    """Start a stage, and return a function that reports each step up to the count it is given."""
    listener, reported = _listener.get(), -1

    def report(done: int) -> None:
        nonlocal reported
        while listener and stage and total != 0 and reported < done:
            reported += 1
            listener(stage, reported, total)

    report(0)
    return report


def track(items: Iterable[T], stage: str | None, total: int | None) -> Iterator[T]:
    """Yield `items`, reporting each as done when the caller asks for the next."""
    report = counter(stage, total)
    for done, item in enumerate(items, 1):
        yield item
        report(done)
