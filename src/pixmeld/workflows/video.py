"""Fuses streams of frames, paired by time, into a video or a folder."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain
from pathlib import Path

import numpy as np

from pixmeld.core import messages, progress
from pixmeld.core.arrays import Array, size_text
from pixmeld.core.errors import PixmeldError, UsageError
from pixmeld.core.frame import Frame
from pixmeld.core.source import ArraySource, Source
from pixmeld.core.stack import Stack
from pixmeld.core.threads import read_ahead
from pixmeld.core.values import Range, from_unit
from pixmeld.io import formats, profiles
from pixmeld.io.atomic import require_distinct, set_aside
from pixmeld.io.frame_folders import FrameFolder, folder_output
from pixmeld.io.inheritance import inherited
from pixmeld.io.video import SUFFIXES, VideoFile, video_output
from pixmeld.methods.registry import parse_method
from pixmeld.pipeline.job import method_for
from pixmeld.pipeline.prepare import as_aligned, prepare
from pixmeld.pipeline.result import Result, lenders
from pixmeld.pipeline.stream import Stream
from pixmeld.pipeline.thermal_files import has_counts, unpacked
from pixmeld.workflows.files import FileSettings, choice_notes
from pixmeld.workflows.pairing import Clip, Moment, differing_starts, paired

AddFrame = Callable[[float, Result], None]
"""Gives an output the next frame, with its time."""

_USUAL_RATE = Fraction(25)


@dataclass(frozen=True)
class VideoOutcome:
    """What was written, and how."""

    method: str
    frames: int
    rate: float
    messages: tuple[str, ...]


class Interrupted(KeyboardInterrupt):
    """The user stopped the work. The message says what was kept."""


def fuse_video(
    inputs: Sequence[Path],
    output: Path,
    settings: FileSettings,
    fps: Sequence[float] = (),
    offsets: Sequence[float] = (),
) -> VideoOutcome:
    """Fuse clips into a video or a folder. If interrupted, it keeps the finished frames.

    Args:
        inputs: Video files, or folders of frames.
        output: A video, by its suffix, or else a folder.
        settings: The method, alignment, colour and range.
        fps: The rate of folders of frames: one for all, or one per input.
        offsets: For each input after the first, how many seconds later it started.
    """
    _check_request(inputs, output, fps, offsets)
    rates = [Fraction(rate).limit_denominator(1001) for rate in fps]
    delays = [0.0, *(offsets or [0.0] * (len(inputs) - 1))]
    with messages.collecting() as notes:
        clips = [_open(p, rates[i % len(rates)] if rates else None) for i, p in enumerate(inputs)]
    folders = [clip.items[0].path for clip in clips if isinstance(clip, FrameFolder)]
    require_distinct(output, [*inputs, *(path.parent for path in folders if path)])
    rate = max((clip.rate for clip in clips if clip.rate), default=_USUAL_RATE)
    notes += [] if offsets else differing_starts(clips)

    with closing(paired(clips, rate, delays, notes)) as moments:
        start, first = next(moments)
        method = parse_method(settings.method)
        stack = prepare(
            first, method, align=settings.align, data_range=settings.data_range, one_scene=True
        )
        rig = as_aligned(stack) if stack.alignment else None
        notes += (stack.messages if rig else ()) + choice_notes(settings, stack)
        stream = Stream(method_for(stack, method), settings.color, settings.data_range)
        used = ""

        def fused(moment: Moment) -> tuple[float, Result]:
            nonlocal used
            time, sources = moment
            _require_like(sources, first, time)
            frames = unpacked(sources, wants_counts=has_counts(stack.sources), may_resize=True)
            result = stream.fuse(rig.apply(frames) if rig else frames)
            used = result.method
            notes.extend(note for note in result.warnings + result.notes if note not in notes)
            return time - start, result

        starts = [start - delay for delay in delays]
        sink = _sink(output, rate, clips, starts, stack, stream, notes)
        total = min((c.length for c in clips if c.length and c.rate in (None, rate)), default=None)
        # Decoding, fusing and encoding each run a frame ahead of the next.
        with closing(read_ahead(fused, chain([(start, first)], moments))) as frames:
            count = _write(progress.track(frames, "Fusing frames", total), sink, output)
    return VideoOutcome(used, count, float(rate), tuple(notes))


def _is_video(output: Path) -> bool:
    return output.suffix.lower() in SUFFIXES


def _check_request(
    inputs: Sequence[Path], output: Path, fps: Sequence[float], offsets: Sequence[float]
) -> None:
    if not all(map(math.isfinite, (*fps, *offsets))):
        raise UsageError("a frame rate or an offset must be a number")
    if len(inputs) < 2:
        raise UsageError("fusion needs at least two videos or folders of frames")
    if len(fps) not in (0, 1, len(inputs)):
        raise UsageError(f"give one frame rate, or one for each of the {len(inputs)} sources")
    if len(offsets) not in (0, len(inputs) - 1):
        raise UsageError(
            f"give an offset for each source after the first: {len(inputs) - 1} in all"
        )
    if not _is_video(output) and output.suffix[1:].isalpha() and not output.is_dir():
        raise UsageError(f"cannot write {output}: name a folder, or end in {', '.join(SUFFIXES)}")


@contextmanager
def _sink(
    output: Path,
    rate: Fraction,
    clips: Sequence[Clip],
    starts: Sequence[float],
    stack: Stack,
    stream: Stream,
    notes: list[str],
) -> Iterator[AddFrame]:
    """The output, with what it can hold of the clips' sound and the shape of their pixels."""
    pairs = zip(clips, stack.originals, strict=True)
    framing = next((clip for clip, first in pairs if first.header.shape == stack.shape), clips[0])
    aspect = framing.pixel_aspect
    sounds = (
        (clip, start)
        for clip, start in zip(clips, starts, strict=True)
        if isinstance(clip, VideoFile) and clip.has_sound
    )
    if _is_video(output):
        with video_output(output, rate, pixel_aspect=aspect, sound=next(sounds, None)) as encode:
            yield lambda time, result: encode(time, _displayable(result, stream.data_range))
        return
    if aspect != 1:
        notes.append(
            f"{framing.name} has pixels of {aspect.numerator}:{aspect.denominator}, so the frames "
            "in a folder look out of proportion; a video keeps their shape"
        )
    with folder_output(output) as add:
        yield lambda _, result: add(result.image, lenders(result))


def _write(
    frames: Iterable[tuple[float, Result]], sink: AbstractContextManager[AddFrame], output: Path
) -> int:
    """Write the frames and return their number. An interrupt closes the output properly first."""
    count = 0
    with sink as add:
        try:
            for time, result in frames:
                add(time, result)
                count += 1
        except KeyboardInterrupt:
            if not count:
                raise
            # A part must not cost an earlier whole.
            earlier = set_aside(output) if output.is_file() else None
        else:
            return count
    moved = f", and the earlier one is now {earlier}" if earlier else ""
    raise Interrupted(f"interrupted; {output} has the {count} frames that were finished{moved}")


def _open(path: Path, rate: Fraction | None) -> Clip:
    is_glob = not path.exists() and any(sign in str(path) for sign in "*?[")
    if path.is_dir() or is_glob or formats.of_suffix(path.suffix):
        return FrameFolder(path, rate)
    return VideoFile(path)


def _require_like(items: Sequence[Source], first: Sequence[Source], time: float) -> None:
    for item, model in zip(items, first, strict=True):
        if item.header.shape != model.header.shape:
            raise PixmeldError(
                f"{item.name} is {size_text(item.header.shape)} at {time:.2f} s, but the first "
                f"frame was {size_text(model.header.shape)}"
            )


def _displayable(result: Result, data_range: Range) -> Array:
    """8-bit grey or sRGB: a video carries no profile."""
    source = ArraySource(result.image, "the result")
    if source.header.channels not in (1, 3):
        raise PixmeldError(f"a video cannot hold {source.header.channels} bands; name a folder")
    pixels = source.load().pixels
    if pixels.dtype != np.uint8 or data_range != (0, 255):
        values = Frame.of_raster(source.load(), data_range).values()
        pixels = from_unit(values, np.dtype(np.uint8), (0, 255))
    if pixels.shape[2] == 3 and (profile := inherited(lenders(result), source.header).icc_for(3)):
        pixels = profiles.transform(pixels, profile, profiles.rgb_profile())
    return pixels[..., 0] if pixels.shape[2] == 1 else pixels
