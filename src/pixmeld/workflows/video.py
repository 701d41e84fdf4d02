"""Fuses streams of frames, paired by time, into a video or a folder."""

import math
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain
from pathlib import Path

import numpy as np

from pixmeld.core import progress
from pixmeld.core.arrays import Array, size_text
from pixmeld.core.errors import PixmeldError, UsageError
from pixmeld.core.frame import Frame
from pixmeld.core.source import ArraySource, Source
from pixmeld.core.threads import read_ahead
from pixmeld.core.values import Range, from_unit
from pixmeld.io import formats
from pixmeld.io.atomic import require_distinct
from pixmeld.io.frame_folders import FrameFolder, folder_output
from pixmeld.io.video import SUFFIXES, VideoFile, video_output
from pixmeld.methods.registry import parse_method
from pixmeld.pipeline.job import method_for
from pixmeld.pipeline.prepare import as_aligned, prepare
from pixmeld.pipeline.stream import Stream
from pixmeld.workflows.files import FileSettings, choice_notes

Clip = VideoFile | FrameFolder
Moment = tuple[float, list[Source]]

_USUAL_RATE = Fraction(25)


@dataclass(frozen=True)
class VideoOutcome:
    """What was written, and how."""

    method: str
    frames: int
    rate: float
    messages: tuple[str, ...]


def fuse_video(
    inputs: Sequence[Path], output: Path, settings: FileSettings, fps: Sequence[float] = ()
) -> VideoOutcome:
    """Fuse clips into `output`. `fps` is for folders of frames: one rate, or one per input."""
    if not all(map(math.isfinite, fps)):
        raise UsageError("a frame rate must be a number")
    rates = [Fraction(rate).limit_denominator(1001) for rate in fps]
    if len(inputs) < 2:
        raise UsageError("fusion needs at least two videos or folders of frames")
    if len(rates) not in (0, 1, len(inputs)):
        raise UsageError(f"give one frame rate, or one for each of the {len(inputs)} sources")
    to_video = output.suffix.lower() in SUFFIXES
    if not to_video and output.suffix[1:].isalpha() and not output.is_dir():
        raise UsageError(f"cannot write {output}: name a folder, or end in {', '.join(SUFFIXES)}")
    clips = [_open(p, rates[i % len(rates)] if rates else None) for i, p in enumerate(inputs)]
    folders = [clip.items[0].path for clip in clips if isinstance(clip, FrameFolder)]
    require_distinct(output, [*inputs, *(path.parent for path in folders if path)])
    rate = max((clip.rate for clip in clips if clip.rate), default=_USUAL_RATE)
    notes: list[str] = []

    sink = video_output(output, rate) if to_video else folder_output(output)
    with sink as add, closing(_paired(clips, rate, notes)) as moments:
        first = next(moments)
        method = parse_method(settings.method)
        stack = prepare(first[1], method, align=settings.align, data_range=settings.data_range)
        rig = as_aligned(stack) if stack.alignment else None
        notes += (stack.messages if rig else ()) + choice_notes(settings, stack)
        stream = Stream(method_for(stack, method), settings.color, settings.data_range)
        count, used = 0, ""

        def fused(moment: Moment) -> tuple[float, Array]:
            nonlocal used
            _require_like(moment[1], first[1], moment[0])
            result = stream.fuse(rig.apply(moment[1]) if rig else moment[1])
            used = result.method
            notes.extend(note for note in result.warnings + result.notes if note not in notes)
            return moment[0], _displayable(
                result.image, stream.data_range
            ) if to_video else result.image

        # Decoding, fusing and encoding each run a frame ahead of the next.
        total = min((c.length for c in clips if c.length and c.rate in (None, rate)), default=None)
        with closing(read_ahead(fused, chain([first], moments))) as frames:
            for time, image in progress.track(frames, "Fusing frames", total):
                add(time, image)
                count += 1
    return VideoOutcome(used, count, float(rate), tuple(notes))


def _open(path: Path, rate: Fraction | None) -> Clip:
    is_glob = not path.exists() and any(sign in str(path) for sign in "*?[")
    if path.is_dir() or is_glob or formats.of_suffix(path.suffix):
        return FrameFolder(path, rate)
    return VideoFile(path)


class _Cursor:
    """Walks a clip, to the frame nearest a time."""

    def __init__(self, clip: Clip, rate: Fraction) -> None:
        self.name, self.period = clip.name, float(1 / (clip.rate or rate))
        self._frames = clip.frames(rate)
        self.time, self.frame = next(self._frames)
        self.upcoming = next(self._frames, None)

    def advance(self) -> None:
        if self.upcoming:
            self.time, self.frame = self.upcoming
            self.upcoming = next(self._frames, None)

    def seek(self, time: float) -> bool:
        """False if the clip is over by then."""
        # Containers round their timestamps, some to a millisecond.
        while self.upcoming and self.upcoming[0] - time < time - self.time - 2e-3:
            self.advance()
        return self.upcoming is not None or time < self.time + self.period - 2e-3


def _paired(
    clips: Sequence[Clip], rate: Fraction, notes: list[str]
) -> Generator[Moment, None, None]:
    """Each frame of the fastest clip with the nearest of the others, until one of them ends."""
    cursors = [_Cursor(clip, rate) for clip in clips]
    lead = min(cursors, key=lambda cursor: cursor.period)
    while all(cursor is lead or cursor.seek(lead.time) for cursor in cursors):
        yield lead.time, [cursor.frame for cursor in cursors]
        if lead.upcoming is None:
            end = lead.time + lead.period
            longer = [c for c in cursors if c.seek(end) and (c.upcoming or c.time > end - 2e-3)]
            break
        lead.advance()
    else:
        end, longer = lead.time, [cursor for cursor in cursors if cursor.seek(lead.time)]
    if longer:
        shorter = next(cursor for cursor in cursors if cursor not in longer)
        notes.append(
            f"the lengths differ: {shorter.name} ends after {end:.2f} s, so the rest of "
            f"{', '.join(cursor.name for cursor in longer)} was left out"
        )


def _require_like(items: Sequence[Source], first: Sequence[Source], time: float) -> None:
    for item, model in zip(items, first, strict=True):
        if item.header.shape != model.header.shape:
            raise PixmeldError(
                f"{item.name} is {size_text(item.header.shape)} at {time:.2f} s, but the first "
                f"frame was {size_text(model.header.shape)}"
            )


def _displayable(image: Array, data_range: Range) -> Array:
    """8-bit grey or RGB."""
    source = ArraySource(image, "the result")
    if source.header.channels not in (1, 3):
        raise PixmeldError(f"a video cannot hold {source.header.channels} bands; name a folder")
    pixels = source.load().pixels
    if pixels.dtype != np.uint8 or data_range != (0, 255):
        values = Frame.of_raster(source.load(), data_range).values()
        pixels = from_unit(values, np.dtype(np.uint8), (0, 255))
    return pixels[..., 0] if pixels.shape[2] == 1 else pixels
