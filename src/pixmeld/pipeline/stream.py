"""Fuses one set of frames after another, without flicker."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from pixmeld.core.stack import Stack
from pixmeld.core.values import UNIT, DataRange, Range, parse_range
from pixmeld.methods.base import Method
from pixmeld.pipeline.job import Job, Plans, check_color
from pixmeld.pipeline.prepare import Inputs, is_auto, prepare
from pixmeld.pipeline.result import Result, result_of


class Stream:
    """Keeps the plan, the choice of `auto` and the statistics from one frame to the next."""

    data_range: Range = UNIT
    """The values of black and white in the first result, which later results keep to."""

    def __init__(
        self,
        method: Method,
        color: str | None,
        data_range: DataRange,
        *,
        alpha: bool = True,
        channel_axis: int | None = None,
    ) -> None:
        check_color(color)
        self._method, self._color = method, color
        self._prepare = partial(
            prepare,
            one_scene=True,
            data_range=parse_range(data_range),
            alpha=alpha,
            channel_axis=channel_axis,
        )
        self._plans: Plans = {}
        self.reset()

    def reset(self) -> None:
        """Forget the earlier frames."""
        self._job: Job | None = None
        self._formats: object = None
        self._told: set[str] = set()

    def fuse(self, inputs: Inputs) -> Result:
        """Fuse the next frames. The statistics' own messages come with the first result only."""
        inputs = list(inputs) if isinstance(inputs, Iterator) else inputs
        previous = self._job
        stack = self._prepare(inputs, previous.method if previous else self._method)
        if previous and _formats(stack) != self._formats:
            previous = None
            stack = self._prepare(inputs, self._method) if is_auto(self._method) else stack
        method = previous.method if previous else self._method
        job = Job.prepare(stack, method, self._color, previous=previous)
        if previous is None:
            self.data_range = stack.data_range
        elif job.stretch.ranges is not None:
            # The range of floats moves with every frame's extremes; a stretched result must not.
            stack = replace(stack, data_range=self.data_range)
        self._job, self._formats = job, _formats(stack)
        if previous:
            # What was said of the first frames holds for a whole folder, whose names all differ.
            news = (text for text in stack.messages if _unnamed(text, stack) not in self._told)
            stack = replace(stack, messages=tuple(news))
        else:
            self._told = {_unnamed(text, stack) for text in stack.messages}
        return result_of(stack, replace(job, messages=()) if previous else job, self._plans)


def _unnamed(message: str, stack: Stack) -> str:
    """`message` with the position of the source that it begins with, in place of its name."""
    for position, name in zip(stack.positions, stack.names, strict=True):
        if message.startswith(f"{name} "):
            return f"{position}{message.removeprefix(name)}"
    return message


def _formats(stack: Stack) -> object:
    return [(source.header.shape, source.header.dtype) for source in stack.originals]
