"""Fuses frame after frame, steadily."""

from dataclasses import replace

from pixmeld.core.stack import Stack
from pixmeld.core.values import UNIT, Range
from pixmeld.methods.base import Method
from pixmeld.pipeline.job import Job, Plans, Result


class Stream:
    span: Range = UNIT
    """The values of black and white in the first result, which later results keep to."""

    def __init__(self, method: Method, color: str | None) -> None:
        self._method, self._color = method, color
        self._plans: Plans = {}
        self.reset()

    def reset(self) -> None:
        self._job: Job | None = None
        self._layout: object = None

    def fuse(self, stack: Stack) -> Result:
        """The statistics' own warnings come with the first frame only."""
        layout = [(item.header.shape, item.header.dtype) for item in stack.sources]
        previous = self._job if layout == self._layout else None
        method = previous.method if previous else self._method
        job = Job.prepare(stack, method, self._color, previous=previous)
        if previous is None:
            self.span = stack.data_range
        elif job.stretch.ranges is not None:
            # The range of floats moves with every frame's extremes; a stretched result must not.
            stack = replace(stack, data_range=self.span)
        result = job.run(stack, self._plans)
        self._job, self._layout = job, layout
        if previous is None:
            return result
        return replace(result, warnings=tuple(w for w in result.warnings if w not in job.messages))
