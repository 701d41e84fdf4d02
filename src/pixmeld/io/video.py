"""Video files, through PyAV."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from pixmeld.core.arrays import Array
from pixmeld.core.errors import PixmeldError, import_extra
from pixmeld.core.source import ArraySource, Source
from pixmeld.io.atomic import atomic_output
from pixmeld.io.guards import within_limit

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
# FFmpeg's codes for BT.709, and for the limited range that players expect.
_BT709, _LIMITED = 1, 1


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

    def __init__(self, path: Path) -> None:
        self.name, self._path = str(path), path
        with self._stream() as stream:
            rate = stream.average_rate or stream.guessed_rate
            self.rate: Fraction | None = Fraction(rate) if rate else None
            self.length: int | None = stream.frames or None
            if not within_limit((stream.height, stream.width), 3):
                raise PixmeldError(f"{path} has frames larger than PIXMELD_MAX_PIXELS allows")

    @contextmanager
    def _stream(self) -> Iterator[Any]:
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
        with self._stream() as stream:
            start, time, count, packets = None, 0.0, 0, 0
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
                    start = time if start is None else start
                    count += 1
                    yield time - start, ArraySource(_pixels(frame, reformatter), self.name)
            if count == 0:
                raise PixmeldError(f"{self.name} holds no frames")
            if _ends_early(stream, packets, time + 1 / float(self.rate or rate)):
                raise PixmeldError(f"{self.name} is cut short after frame {count}")


def _ends_early(stream: Any, packets: int, seconds: float) -> bool:
    """Whether the stream fell short of its header's count of frames or, in Matroska, duration."""
    if stream.container.format.name.startswith("mov"):
        return bool(packets < stream.frames)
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
    pixels: Array = reformatter.reformat(frame, format=wanted).to_ndarray()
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
def video_output(path: Path, rate: Fraction) -> Iterator[Callable[[float, Array], None]]:
    """Yield a function that takes each frame's time and its 8-bit grey or RGB pixels."""
    av = _av()
    kind, codec, options = _OUTPUTS[path.suffix.lower()]
    if codec not in av.codecs_available:
        raise PixmeldError(f"cannot write {path}: this build of PyAV has no {codec} encoder")
    with (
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
        last = -1

        def add(time: float, pixels: Array) -> None:
            nonlocal last
            if last < 0:
                stream.height, stream.width = pixels.shape[:2]
                # Halved chroma, which every player takes, needs even sides.
                stream.pix_fmt = "yuv444p" if stream.height % 2 or stream.width % 2 else "yuv420p"
                context.colorspace, context.color_range = _BT709, _LIMITED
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

        yield add
        container.mux(stream.encode())
