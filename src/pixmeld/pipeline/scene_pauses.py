"""Where a photographer shot one view again: told by capture times and the pattern of exposures."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from statistics import median

from pixmeld.io.capture import Capture
from pixmeld.pipeline.likeness import likeness
from pixmeld.pipeline.scene_cuts import Look

_PAUSE, _CLOCK_SECONDS = 3, 2
"""A pause is this many times the usual interval, plus what a clock of whole seconds may add."""
_LONG_PAUSE, _LONG_SECONDS = 10, 30
"""A long one is this many times the usual interval, and at least so many seconds."""
_BREAK_SECONDS = 900
"""Longer than it takes to change a battery or a card in the middle of a stack."""
_SAME_STOPS = 0.2
"""Cameras bracket in steps of a third of a stop or more."""
_RESTART = 3
"""A frame that is this many times nearer to a stack's first than to its last starts another."""
_LEAST_CHANGE, _REFRAMED = 0.001, 0.1
"""Losses of likeness: by noise alone, and by more than a step of focus or a knock can explain."""

Refocused = Callable[[int, int], bool]
"""Whether the frames with two indices differ in focus."""


def cut_at_pauses(
    frames: range, captures: Sequence[Capture], look: Look, refocused: Refocused
) -> list[range]:
    """Divide frames that the pictures alone would leave together. Each needs a capture time."""
    own = [captures[index] for index in frames]
    times = [shot.time for shot in own if shot.time is not None]
    if len(own) < 4 or len(times) < len(own) or len({shot.camera for shot in own}) > 1:
        return [frames]
    # The interval before each frame but the first.
    gaps = {at: abs(b - a) for at, (a, b) in zip(frames[1:], pairwise(times), strict=True)}
    usual = median(sorted(gaps.values())[: len(gaps) // 2 + 1])
    stops = [shot.stops for shot in own if shot.stops is not None]
    period = len(next(_cycles(stops))) if len(stops) == len(own) else 1
    starts = [frames.start]
    for at, gap in gaps.items():
        before = range(starts[-1], at)
        if gap <= max(_LONG_PAUSE * usual, _LONG_SECONDS) or min(len(before), frames.stop - at) < 2:
            continue
        is_stack = len(before) >= 2 * period and at + period < frames.stop
        if gap > _BREAK_SECONDS or (is_stack and _restarts(before, period, look)):
            starts.append(at)
    sittings = (range(*ends) for ends in pairwise([*starts, frames.stop]))
    return [part for run in sittings for part in _brackets(run, captures, gaps, refocused)]


def _restarts(before: range, period: int, look: Look) -> bool:
    """Whether the frame after `before` starts anew, rather than takes one more step of focus.

    Frames are compared with those `period` away, which have the same exposure.
    """

    def change(first: int, second: int) -> float:
        a, b = look(first), look(second)
        return 0 if a is None or b is None else 1 - likeness(a, b)

    at = before.stop
    across = change(at - period, at)
    steps = max(change(at - 2 * period, at - period), change(at, at + period))
    goes_back = across > _RESTART * change(before[0], at) + _LEAST_CHANGE
    return goes_back or across > _RESTART * steps + _REFRAMED


def _brackets(
    frames: range, captures: Sequence[Capture], gaps: dict[int, float], refocused: Refocused
) -> list[range]:
    """The brackets among `frames`, unless they were shot at several distances of focus."""
    stops = [found for index in frames if (found := captures[index].stops) is not None]
    if len(stops) < len(frames):
        return [frames]
    cycles = [range(frames.start + c.start, frames.start + c.stop) for c in _cycles(stops)]
    if len(cycles) < 2 or min(map(len, cycles)) < 2:
        return [frames]
    starts = [frames.start]
    for before, after in pairwise(cycles):
        inner = max(gaps[at] for at in (*before[1:], *after[1:]))
        if gaps[after.start] > _PAUSE * inner + _CLOCK_SECONDS:
            starts.append(after.start)
    if len(starts) == 1:
        return [frames]
    first, *others = (
        sorted(cycle, key=lambda index: stops[index - frames.start])[len(cycle) // 2]
        for cycle in dict.fromkeys([cycles[0], cycles[len(cycles) // 2], cycles[-1]])
    )
    if any(refocused(first, other) for other in others):
        return [frames]
    return [range(*ends) for ends in pairwise([*starts, frames.stop])]


def _cycles(stops: Sequence[float]) -> Iterator[range]:
    """Runs in which no exposure comes twice."""
    start = 0
    for at, value in enumerate(stops):
        if any(abs(value - earlier) < _SAME_STOPS for earlier in stops[start:at]):
            yield range(start, at)
            start = at
    yield range(start, len(stops))
