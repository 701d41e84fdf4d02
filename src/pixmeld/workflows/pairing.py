"""Pairs the frames of several clips by time."""

from collections.abc import Generator, Sequence
from fractions import Fraction

from pixmeld.core.errors import PixmeldError
from pixmeld.core.source import Source
from pixmeld.io.frame_folders import FrameFolder
from pixmeld.io.video import VideoFile

Clip = VideoFile | FrameFolder
Moment = tuple[float, list[Source]]
"""A time in seconds, and each clip's frame at that time."""

_ROUNDING = 2e-3
"""In seconds. Containers round their timestamps, some to a millisecond."""
_LEAST_LAG = 0.1
"""In seconds. An encoder's delay alone shifts the first timestamp by less."""


class _Cursor:
    """Walks a clip, to the frame nearest a time."""

    def __init__(self, clip: Clip, rate: Fraction, delay: float) -> None:
        self.name, self.period = clip.name, float(1 / (clip.rate or rate))
        self._frames = ((time + delay, frame) for time, frame in clip.frames(rate))
        self.time, self.frame = next(self._frames)
        self.upcoming = next(self._frames, None)

    def advance(self) -> None:
        if self.upcoming:
            self.time, self.frame = self.upcoming
            self.upcoming = next(self._frames, None)

    def seek(self, time: float) -> bool:
        """Go to the frame nearest `time`, and return whether the clip still runs then."""
        while self.upcoming and self.upcoming[0] - time < time - self.time - _ROUNDING:
            self.advance()
        return self.upcoming is not None or time < self.time + self.period - _ROUNDING


def paired(
    clips: Sequence[Clip], rate: Fraction, delays: Sequence[float], notes: list[str]
) -> Generator[Moment, None, None]:
    """Each frame of the fastest clip with the nearest of the others, while all of them run.

    `delays` has the seconds at which each clip starts. What is left out is added to `notes`.
    """
    cursors = [_Cursor(clip, rate, delay) for clip, delay in zip(clips, delays, strict=True)]
    lead = min(cursors, key=lambda cursor: cursor.period)
    for cursor in cursors:
        if not cursor.seek(max(delays)):
            raise PixmeldError(
                f"{cursor.name} is over before all sources have started; check --offset"
            )
    while all(cursor is lead or cursor.seek(lead.time) for cursor in cursors):
        yield lead.time, [cursor.frame for cursor in cursors]
        if lead.upcoming is None:
            end = lead.time + lead.period
            longer = [
                c for c in cursors if c.seek(end) and (c.upcoming or c.time > end - _ROUNDING)
            ]
            break
        lead.advance()
    else:
        end, longer = lead.time, [cursor for cursor in cursors if cursor.seek(lead.time)]
    if longer:
        shorter = next(cursor for cursor in cursors if cursor not in longer)
        notes.append(
            f"the lengths differ: {shorter.name} ends after {end - max(delays):.2f} s, "
            f"so the rest of {', '.join(cursor.name for cursor in longer)} was left out"
        )


def differing_starts(clips: Sequence[Clip]) -> list[str]:
    """A warning for each later clip whose file says that it did not start with the first."""
    first, warnings = clips[0], []
    for clip in clips[1:]:
        if not (isinstance(first, VideoFile) and isinstance(clip, VideoFile)):
            continue
        # The clocks come from the most telling to the least.
        clock = next((name for name in first.clocks if name in clip.clocks), None)
        if clock and abs(lag := clip.clocks[clock] - first.clocks[clock]) > _LEAST_LAG:
            warnings.append(
                f"by their {clock}, {clip.name} started {abs(lag):.6g} s "
                f"{'after' if lag > 0 else 'before'} {first.name}, but they were paired "
                f"from their first frames; if that is wrong, give --offset {lag:.6g}"
            )
    return warnings
