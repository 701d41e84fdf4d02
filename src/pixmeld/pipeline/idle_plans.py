"""Keeps the plan of the last call to `fuse`, if it is small, so that a loop allocates little."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from types import FunctionType, ModuleType

import numpy as np

from pixmeld.pipeline.job import Plans

_MOST_BYTES = 64 << 20
"""Enough for the pyramids of a 1080p pair. A `Fuser` keeps a plan of any size."""
_TINY_PIXELS = 1 << 14
"""No plan for an image of this size is worth weighing."""
_idle: list[Plans] = []


@contextmanager
def borrowed() -> Iterator[Plans]:
    """The idle plan, for this thread alone. It is kept again unless the work fails."""
    try:
        plans = _idle.pop()
    except IndexError:
        plans = {}
    yield plans
    if all(height * width <= _TINY_PIXELS for height, width in plans) or _is_light(plans):
        _idle[:] = [plans]


def _is_light(plans: Plans) -> bool:
    """Whether the arrays that can be reached from `plans` stay within the limit."""
    waiting: list[object] = [plans]
    seen, total = set[int](), 0
    while waiting and total <= _MOST_BYTES:
        item = waiting.pop()
        if id(item) in seen or isinstance(item, type | ModuleType | FunctionType):
            continue
        seen.add(id(item))
        if not isinstance(item, np.ndarray):
            waiting += gc.get_referents(item)
        elif item.base is None:
            total += item.nbytes
        else:
            waiting.append(item.base)
    return total <= _MOST_BYTES
