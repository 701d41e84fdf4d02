"""Where one scene ends and the next begins in a sequence of frames, by their pictures.

A frame is compared with its neighbours, never with a distant frame of its stack, whose look may
have changed altogether. In doubt frames stay together, since a cut stack is a silent loss.
"""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import groupby, pairwise, product

from pixmeld.core.source import Header
from pixmeld.core.threads import parallel_map
from pixmeld.pipeline.likeness import (
    Thumbnail,
    correlation,
    edge_likeness,
    likeness,
    turned_likeness,
)

_STRIDE = 3
"""If frames this far apart show one view, those between them belong to it unseen."""
# Likenesses of detail. Neighbours in real stacks reach 0.97, and in brackets mostly 0.7; the ends
# of a wide bracket fall to 0.37. Of unrelated pictures, 99 in 100 stay under 0.23.
_SAME_VIEW, _RELATED = 0.75, 0.33
# Likenesses of edges. Two sensors mostly reach 0.2; 99 in 100 unrelated pictures stay under 0.14.
_SAME_EDGES, _SIMILAR_EDGES = 0.22, 0.15
_JUMP = 8
"""A new subject before the old backdrop is this many times as unlike as the steps around it."""
_IN_PLACE = 0.95
"""Frames that have this share of their likeness as they lie were shot without moving the camera."""
_SAME_LEVEL = 1.35
"""One stop, as a ratio of stored values."""
_STEADY, _FLICKER = 0.8, 0.15
"""The likeness of steps beside which a change is abrupt, and the share by which a lamp varies."""
_FADED, _BLANK = 1 / 3, 1 / 20
"""The contrast of a frame in which the subject is fading, or is gone, as a share of the best."""

Look = Callable[[int], Thumbnail | None]
"""The thumbnail of the frame with an index; `None` if it is blank or cannot be read."""


def runs_by_picture(headers: Sequence[Header], look: Look) -> list[range]:
    """Divide frames into runs of one view. A frame that fits nowhere is a run of one."""
    frames = _Frames(headers, look)
    frames.look_ahead()
    runs = frames.linked_runs()
    if len(runs) > 1:
        runs = frames.rejoined(frames.with_other_sensors(runs))
    return runs


def with_strays_placed(runs: Sequence[range], headers: Sequence[Header]) -> list[range]:
    """Runs as scenes. Unlike frames in a row are taken for the sensors of one scene."""
    stretches = [
        (is_stray, list(group)) for is_stray, group in groupby(runs, lambda run: len(run) == 1)
    ]
    whole = range(runs[0].start, runs[-1].stop)
    views = [run for run in runs if len(run) > 1]
    scenes: list[range] = []
    for is_stray, group in stretches:
        scenes += _repeats(range(group[0].start, group[-1].stop), headers) if is_stray else group
    if len(views) == 1:
        # Beside a single stack, only several frames of another size are a scene.
        shapes = {headers[index].shape for index in views[0]}
        others = (scene for scene in scenes if len(scene) > 1)
        if not any(shapes.isdisjoint(headers[index].shape for index in s) for s in others):
            return [whole]
    return scenes


def _repeats(frames: range, headers: Sequence[Header]) -> list[range]:
    """Cut where the formats repeat, as those of a camera with two sensors do."""
    own = [headers[index] for index in frames]
    period = next((n for n in range(1, len(own)) if own[n] == own[0]), len(own))
    if period == 1 or len(own) % period or own[period:] != own[:-period]:
        return [frames]
    return [frames[start : start + period] for start in range(0, len(own), period)]


class _Frames:
    def __init__(self, headers: Sequence[Header], look: Look) -> None:
        self._headers, self._look = headers, look
        self._likeness = cache(self._measure)

    def _measure(self, first: int, second: int) -> float:
        """The likeness of two frames, searched for only as far as the decisions need."""
        if min(first, second) < 0 or max(first, second) >= len(self._headers):
            return 0
        a, b = self._look(first), self._look(second)
        if a is None or b is None:
            return 0
        best = correlation(a, b)
        for search in (likeness, turned_likeness) if second == first + 1 else (likeness,):
            best = best if best > _SAME_VIEW else max(best, search(a, b))
        return best

    def _next_stop(self, at: int) -> int:
        """The next of the frames that are always looked at."""
        return min(at - at % _STRIDE + _STRIDE, len(self._headers) - 1)

    def look_ahead(self) -> None:
        """Make in parallel the thumbnails that are sure to be needed."""
        last = len(self._headers) - 1
        stops = range(0, last, _STRIDE)
        parallel_map(self._look, [*stops, last], stage="Finding scenes", at_once=4)
        changes = [at for at in stops if self._likeness(at, self._next_stop(at)) <= _SAME_VIEW]
        # Around a cut, the steps on both sides count too.
        between = {index for at in changes for index in range(at, min(at + _STRIDE + 2, last))}
        parallel_map(self._look, sorted(between), stage="Finding scenes", at_once=4)

    def _edges(self, first: int, second: int) -> float:
        a, b = self._look(first), self._look(second)
        return 0 if a is None or b is None else edge_likeness(a, b)

    def linked_runs(self) -> list[range]:
        """Runs in which each frame is like the next, or like one soon after."""
        starts, at = [0], 0
        while at < len(self._headers) - 1:
            if self._likeness(at, self._next_stop(at)) > _SAME_VIEW:
                at = self._next_stop(at)
            elif self._likeness(at, at + 1) > _RELATED and not self._new_subject(at, at + 1):
                at += 1
            elif back := [n for n in (2, 3) if self._likeness(at, at + n) > _SAME_VIEW]:
                # A hand or a failed flash interrupted the view.
                at += back[0]
            else:
                at += 1
                starts.append(at)
        return [range(*ends) for ends in pairwise([*starts, len(self._headers)])]

    def _new_subject(self, last: int, first: int) -> bool:
        """Whether much changes between two steady runs, while the backdrop stays where it was."""
        a, b, across = self._look(last), self._look(first), self._likeness(last, first)
        if across > _SAME_VIEW or a is None or b is None:
            return False
        around = min(self._likeness(last - 1, last), self._likeness(first, first + 1))
        return (
            1 - across > _JUMP * (1 - around)
            and correlation(a, b) > _IN_PLACE * across
            and self._headers[last] == self._headers[first]
            and max(a.level, b.level) < _SAME_LEVEL * min(a.level, b.level)
        )

    def with_other_sensors(self, runs: list[range]) -> list[range]:
        """Join each lone frame to a neighbour with the same edges, the best matches first."""
        lone = {run.start for run in runs if len(run) == 1}
        starts = {run.start for run in runs}
        scores = {at: self._edges(at - 1, at) for at in starts if at and lone & {at - 1, at}}
        for at in sorted(scores, key=lambda at: (-scores[at], at)):
            if scores[at] > _SIMILAR_EDGES and lone & {at - 1, at}:
                starts.remove(at)
                lone -= {at - 1, at}
        return [range(*ends) for ends in pairwise([*sorted(starts), len(self._headers)])]

    def rejoined(self, runs: list[range]) -> list[range]:
        """Undo the cuts that a second look at the runs on both sides does not bear out."""
        joined: list[range] = []
        previous = None
        for run in runs:
            if len(run) > 1 and previous is not None and self._continues(joined[previous], run):
                joined[previous:] = [range(joined[previous].start, run.stop)]
                continue
            joined.append(run)
            previous = len(joined) - 1 if len(run) > 1 else previous
        return joined

    def _continues(self, before: range, after: range) -> bool:
        """Whether two runs, with nothing but lone frames between them, are one scene."""
        ends = [(run[0], self._middle(run), run[-1]) for run in (before, after)]
        peaks = [max(map(self._contrast, frames)) for frames in ends]
        if self._headers[before[-1]] == self._headers[after[0]]:
            # In a z-stack, one layer may fade into the dark before the next comes up.
            inner = self._contrast(before[-1]), self._contrast(after[0])
            fades = all(own < _FADED * peak for own, peak in zip(inner, peaks, strict=True))
            if fades or min(peaks) < _BLANK * max(peaks):
                return True
        if self._changes_gradually(before, after):
            return True
        pairs = set(product(*ends))
        best = max(self._likeness(*pair) for pair in pairs)
        if self._new_subject(before[-1], after[0]):
            return best > _SAME_VIEW
        nearest = (before[-1], after[0]), (before[0], after[-1])
        return best > _RELATED or any(self._edges(*pair) > _SAME_EDGES for pair in nearest)

    def _changes_gradually(self, before: range, after: range) -> bool:
        """Whether the picture changes from step to step anyway, and nothing else does.

        So it is in a stack with coarse steps, or whose outer slices hold only noise.
        """
        across = range(before[-1], after[0] + 1)
        steps = self._likeness(before[-2], before[-1]), self._likeness(after[0], after[1])
        is_unsteady = min(steps) < _STEADY or len(across) > 3
        nearby = range(before[-2], after[1] + 1)
        return is_unsteady and all(self._same_light(*pair) for pair in pairwise(nearby))

    def _same_light(self, first: int, second: int) -> bool:
        a, b = self._look(first), self._look(second)
        return self._headers[first] == self._headers[second] and (
            a is None or b is None or abs(a.level - b.level) <= _FLICKER * abs(a.level)
        )

    def _middle(self, run: range) -> int:
        """A frame near the middle that has been looked at already."""
        return min(self._next_stop(run[len(run) // 2] - 2), run[-1]) if len(run) > 3 else run[1]

    def _contrast(self, index: int) -> float:
        thumbnail = self._look(index)
        return 0 if thumbnail is None else thumbnail.contrast
