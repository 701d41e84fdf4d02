"""A plain function as a rule."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pixmeld.core.arrays import Array
from pixmeld.rules.base import Accumulator, Rule

RuleFunction = Callable[[Array], Array]
"""From one band of all the sources, sources × height × width, to the fused band."""


@dataclass(frozen=True)
class FunctionRule(Rule):
    """A rule that holds one band of every source, and hands them to a function.

    Args:
        function: Called once per band and channel; see `RuleFunction`.
    """

    function: RuleFunction

    def start(self) -> Accumulator:
        return _Collector(self.function)


class _Collector(Accumulator):
    def __init__(self, function: RuleFunction) -> None:
        self._function = function
        self._sources: list[Array] = []

    def add(self, guide: Array, channels: Sequence[Array]) -> None:
        self._sources.append(np.stack(channels))

    def finish(self) -> Sequence[Array]:
        channels, self._sources = np.stack(self._sources, axis=1), []
        return [self._function(stack) for stack in channels]
