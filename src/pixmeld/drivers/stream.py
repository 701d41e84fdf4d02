"""Fuses frame after frame, steadily."""

from dataclasses import replace

from pixmeld.core.sources import Sources
from pixmeld.core.values import UNIT, Range
from pixmeld.drivers.whole import Job, Plans, Result
from pixmeld.methods.base import Method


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

    def fuse(self, sources: Sources) -> Result:
        """The statistics' own warnings come with the first frame only."""
        layout = [(item.header.shape, item.header.dtype) for item in sources.items]
        previous = self._job if layout == self._layout else None
        method = previous.method if previous else self._method
        job = Job.prepare(sources, method, self._color, previous=previous)
        if previous is None:
            self.span = sources.span
        elif job.stretch.values:
            # The range of floats moves with every frame's extremes; a stretched result must not.
            sources = replace(sources, span=self.span)
        result = job.run(sources, self._plans)
        self._job, self._layout = job, layout
        if previous is None:
            return result
        return replace(result, warnings=tuple(w for w in result.warnings if w not in job.warnings))
