"""Keeps what tifffile and imagecodecs log about the files read here off the user's terminal."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_captured = ContextVar[list[str] | None]("captured", default=None)


@contextmanager
def captured_logs() -> Iterator[list[str]]:
    """Gather the libraries' messages on this thread. Their other users still get their own."""
    messages: list[str] = []
    token = _captured.set(messages)
    try:
        yield messages
    finally:
        _captured.reset(token)


def _passes(record: logging.LogRecord) -> bool:
    if (messages := _captured.get()) is not None:
        messages.append(record.getMessage())
    return messages is None


logging.getLogger("tifffile").addFilter(_passes)
logging.getLogger("imagecodecs").addFilter(_passes)
