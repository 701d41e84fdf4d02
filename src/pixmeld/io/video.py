"""Video files, through PyAV."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from fractions import Fraction
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from pixmeld.core.arrays import Array
from pixmeld.core.errors import PixmeldError, import_extra
from pixmeld.core.messages import Note, reporter
from pixmeld.core.source import ArraySource, Source
from pixmeld.io import hdr
from pixmeld.io.atomic import atomic_output
from pixmeld.io.guards import within_limit
from pixmeld.io.sound import SoundTrack

# Suffix: container, codec and its options. The qualities are close to visually lossless.
_H264 = ("libx264", {"crf": "18", "preset": "veryfast"})
_OUTPUTS = {
    ".mp4": ("mp4", *_H264),
    ".m4v": ("mp4", *_H264),
    ".mov": ("mov", *_H264),
    ".mkv": ("matroska", *_H264),
    ".avi": ("avi", _H264[0], _H264[1] | {"bf": "0"}),
    ".webm": ("webm", "libvpx-vp9", {"crf": "24", "b": "0", "cpu-used": "5"}),
}
SUFFIXES = tuple(_OUTPUTS)
_CLOCK = Fraction(1, 90_000)
# FFmpeg's codes for colour, and for the limited range that players expect.
_BT709, _UNSPECIFIED, _BT2020, _LIMITED = 1, 2, 9, 1
_LARGEST_STANDARD_DEFINITION = 576, 1024
"""Players take a larger picture without colour tags as BT.709, and a smaller as BT.601."""
_STILL_BRANDS = ("heic", "heix", "mif1", "avif")


def _av() -> Any:
    return import_extra("av", "video", "a video file")


@contextmanager
def _blaming(action: str) -> Iterator[None]:
    try:
        yield
    except (_av().FFmpegError, OSError) as error:
        raise PixmeldError(f"{action}: {(error.strerror or str(error)).lower()}") from error


class VideoFile:
    """The first video stream of a file."""

    pixel_aspect: Fraction
    """The width of a pixel over its height, once the frames are upright."""
    first_time: float = 0.0
    """The timestamp of the first frame in seconds, once `frames` has given it."""
    clocks: dict[str, float]
    """When the recording began, in seconds, by each clock that the file has."""

    def __init__(self, path: Path) -> None:
        self.name, self._path, self._report = str(path), path, reporter()
        with self.opened() as stream:
            rate = stream.average_rate or stream.guessed_rate
            self.rate: Fraction | None = Fraction(rate) if rate else None
            self.length: int | None = stream.frames or None
            self.pixel_aspect = Fraction(stream.sample_aspect_ratio or 1)
            self.has_sound = any(audio.codec_context for audio in stream.container.streams.audio)
            self.clocks = _clocks(stream)
            # FFmpeg would give one of its tiles as the only frame.
            if stream.container.metadata.get("major_brand") in _STILL_BRANDS:
                raise PixmeldError(f"{path} is a still picture, not a video; use pixmeld fuse")
            if not within_limit((stream.height, stream.width), 3):
                raise PixmeldError(f"{path} has frames larger than PIXMELD_MAX_PIXELS allows")

    @contextmanager
    def opened(self) -> Iterator[Any]:
        """The stream, as PyAV gives it. Its errors become ours, and name the file."""
        if not self._path.is_file() or self._path.stat().st_size == 0:
            cause = "it is empty" if self._path.is_file() else "no such file or folder"
            raise PixmeldError(f"cannot read {self.name}: {cause}")
        # Neither a name nor a playlist inside the file may lead FFmpeg to the network.
        options = {"protocol_whitelist": "file"}
        with (
            _blaming(f"cannot read {self.name} as a video"),
            _av().open(
                f"file:{self._path}", container_options=options, metadata_errors="ignore"
            ) as container,
        ):
            if not container.streams.video or container.streams.video[0].codec_context is None:
                raise PixmeldError(f"{self.name} holds no video that can be decoded")
            yield container.streams.video[0]

    def frames(self, rate: Fraction) -> Iterator[tuple[float, Source]]:
        """Each frame with its seconds since the first; by `rate` if it has no timestamp."""
        with self.opened() as stream:
            time, count, packets = 0.0, 0, 0
            reformatter = _av().video.reformatter.VideoReformatter()
            # AVI times its packets, not its frames, which B-frames put in another order.
            is_avi, slots = stream.container.format.name == "avi", deque[float]()
            for packet in stream.container.demux(stream):
                packets += packet.size > 0
                if is_avi and packet.dts is not None:
                    slots.append(float(packet.dts * packet.time_base))
                for frame in packet.decode():
                    if packet.is_corrupt or frame.is_corrupt:
                        raise PixmeldError(f"{self.name} is damaged at frame {count + 1}")
                    stamp = slots.popleft() if slots else frame.time
                    time = count / float(self.rate or rate) if stamp is None else stamp
                    if count == 0:
                        self._learn_from_first(frame, time)
                    count += 1
                    yield (
                        time - self.first_time,
                        ArraySource(_pixels(frame, reformatter), self.name),
                    )
            if count == 0:
                raise PixmeldError(f"{self.name} holds no frames")
            if _ends_early(stream, packets, time, 1 / float(self.rate or rate)):
                raise PixmeldError(f"{self.name} is cut short after frame {count}")

    def _learn_from_first(self, frame: Any, time: float) -> None:
        self.first_time = time
        if round(frame.rotation / 90) % 2:
            self.pixel_aspect = 1 / self.pixel_aspect
        if transfer := hdr.TRANSFERS.get(frame.color_trc):
            self._report(Note(f"{self.name} is HDR ({transfer}), and was converted to SDR"))


def _clocks(stream: Any) -> dict[str, float]:
    tags, clocks = stream.container.metadata | stream.metadata, {}
    with suppress(KeyError, ValueError, TypeError):
        hours, minutes, seconds, frames = map(int, tags["timecode"].replace(";", ":").split(":"))
        clocks["timecodes"] = 3600 * hours + 60 * minutes + seconds + frames / stream.average_rate
    with suppress(KeyError, ValueError):
        clocks["creation times"] = datetime.fromisoformat(tags["creation_time"]).timestamp()
    if stream.start_time is not None:
        clocks["timestamps"] = stream.start_time * stream.time_base
    return {name: float(seconds) for name, seconds in clocks.items()}


def _ends_early(stream: Any, packets: int, last_time: float, period: float) -> bool:
    """Whether the stream fell short of the count of frames, or the duration, in its header."""
    seconds = last_time + period
    if stream.container.format.name.startswith("mov"):
        # A clip that was trimmed without re-encoding still counts the frames that it hides.
        end = ((stream.start_time or 0) + (stream.duration or math.inf)) * stream.time_base
        return bool(packets < stream.frames and seconds < end - period / 2)
    promised = stream.frames / float(stream.average_rate or math.inf)
    with suppress(KeyError, ValueError):
        hours, minutes, rest = map(float, stream.metadata["DURATION"].split(":"))
        promised = 3600 * hours + 60 * minutes + rest
    return bool(seconds < 0.95 * promised - 0.2)


def _pixels(frame: Any, reformatter: Any) -> Array:
    """A decoded frame as upright grey or RGB, in 8 or 16 bits."""
    components = frame.format.components
    deep = components[0].bits > 8
    grey = (len(components) < 3 and not frame.format.has_palette) or _has_no_chroma(frame)
    wanted = (("rgb24", "rgb48le"), ("gray", "gray16le"))[grey][deep]
    transfer = hdr.TRANSFERS.get(frame.color_trc)
    is_hd = np.greater((frame.height, frame.width), _LARGEST_STANDARD_DEFINITION).any()
    # Motion JPEG keeps JPEG's BT.601 at any size.
    if frame.colorspace == _UNSPECIFIED and is_hd and not frame.format.name.startswith("yuvj"):
        frame.colorspace = _BT709
    pixels: Array = reformatter.reformat(
        frame, format="rgb48le" if transfer else wanted
    ).to_ndarray()
    if transfer:
        pixels = hdr.to_standard_range(
            pixels, transfer, wide_gamut=frame.color_primaries == _BT2020
        )
    return np.rot90(pixels, round(frame.rotation / 90))


def _has_no_chroma(frame: Any) -> bool:
    """Whether a frame is grey stored as colour, as thermal video is; that would triple the work."""
    if frame.format.name not in ("yuv420p", "yuvj420p", "yuv422p", "yuvj422p", "yuv444p"):
        return False
    planes = (
        np.frombuffer(plane, np.uint8).reshape(-1, plane.line_size)[: plane.height, : plane.width]
        for plane in frame.planes[1:]
    )
    return all((plane == 128).all() for plane in planes)


@contextmanager
def video_output(
    path: Path,
    rate: Fraction,
    *,
    pixel_aspect: Fraction = Fraction(1),
    sound: tuple[VideoFile, float] | None = None,
) -> Iterator[Callable[[float, Array], None]]:
    """Yield a function that takes each frame's time and its 8-bit grey or RGB pixels.

    `sound` is the clip whose sound to keep, and the seconds into it at which the output begins.
    """
    av = _av()
    kind, codec, options = _OUTPUTS[path.suffix.lower()]
    if codec not in av.codecs_available:
        raise PixmeldError(f"cannot write {path}: this build of PyAV has no {codec} encoder")
    with (
        ExitStack() as inputs,
        atomic_output(path) as temporary,
        _blaming(f"cannot write {path}"),
        av.open(f"file:{temporary}", "w", format=kind) as container,
    ):
        stream = container.add_stream(codec, rate=rate.limit_denominator(1001), options=options)
        context = stream.codec_context
        context.thread_type = "AUTO"
        if kind != "avi":
            context.time_base = _CLOCK
        clock = context.time_base or 1 / rate.limit_denominator(1001)
        reformatter = av.video.reformatter.VideoReformatter()
        last, track = -1, None
        if sound:
            audio = inputs.enter_context(sound[0].opened()).container.streams.audio
            decodable = next(each for each in audio if each.codec_context)
            track = SoundTrack(decodable, container, kind, sound[0].first_time + sound[1])

        def add(time: float, pixels: Array) -> None:
            nonlocal last
            if kind == "webm" and pixel_aspect != 1:
                # VP9 has no field for the shape of its pixels, so they are made square.
                size = 2 * round(pixels.shape[1] * pixel_aspect / 2), len(pixels)
                pixels = cv2.resize(pixels, size, interpolation=cv2.INTER_CUBIC)
            if last < 0:
                stream.height, stream.width = pixels.shape[:2]
                # Halved chroma, which every player takes, needs even sides.
                stream.pix_fmt = "yuv444p" if stream.height % 2 or stream.width % 2 else "yuv420p"
                context.colorspace, context.color_range = _BT709, _LIMITED
                context.sample_aspect_ratio = Fraction(1) if kind == "webm" else pixel_aspect
            rgb = cv2.merge([pixels] * 3) if pixels.ndim == 2 else np.ascontiguousarray(pixels)
            frame = reformatter.reformat(
                av.VideoFrame.from_ndarray(rgb, format="rgb24"),
                format=stream.pix_fmt,
                dst_colorspace="ITU709",
                dst_color_range="MPEG",
            )
            frame.time_base = clock
            frame.pts = last = max(last + 1, round(time / clock))
            container.mux(stream.encode(frame))
            if track:
                track.advance(time)

        yield add
        container.mux(stream.encode())
        if track:
            track.finish(float(last * clock + 1 / rate))
