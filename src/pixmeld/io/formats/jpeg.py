"""JPEG through libjpeg-turbo."""

import io
import struct
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import imagecodecs
import numpy as np

from pixmeld.core.arrays import Array, Window
from pixmeld.core.messages import reporter
from pixmeld.core.threads import parallel_map
from pixmeld.io import samples
from pixmeld.io.file_source import FileSource, Request, StoredHeader
from pixmeld.io.formats.jpeg_structure import FRAME_MARKERS, FrameHeader, Verdict, segments, verify
from pixmeld.io.guards import ByteReader, Unreadable, damaged
from pixmeld.io.metadata import Metadata, Resolution, iptc_of_resources, of_exif_block

_JFIF, _EXIF = (0xE0, b"JFIF\0"), (0xE1, b"Exif\0\0")
_ICC, _ADOBE = (0xE2, b"ICC_PROFILE\0"), (0xEE, b"Adobe")
_XMP, _PHOTOSHOP = (0xE1, b"http://ns.adobe.com/xap/1.0/\0"), (0xED, b"Photoshop 3.0\0")
_BLOCK_SIDE = 8
_ICC_PIECE = _RESOURCES_PIECE = 65519
_DEFAULT_QUALITY = 95
_FULL_CHROMA_FROM = 90

_Segments = list[tuple[int, bytes]]


def open_images(request: Request) -> list[FileSource]:
    """The file's one image, as a source."""
    return [JpegSource(request)]


class JpegSource(FileSource):
    """A JPEG, which is checked for damage the first time that it is decoded."""

    def __init__(self, request: Request) -> None:
        super().__init__(request, _describe(request.reader))
        self._warn = reporter()
        self._verdict: Verdict | None = None

    def decode(self, window: Window) -> Array:
        data = self.path.read_bytes()
        # The check takes nearly half as long as decoding, so another thread may do it meanwhile.
        steps: list[Callable[[bytes], Any]] = (
            [decode_bytes] if self._verdict else [self._verify, decode_bytes]
        )
        pixels: Array = parallel_map(lambda step: step(data), steps)[-1]
        return pixels[window]

    def decode_reduced(self, factor: int) -> Array | None:
        data = self.path.read_bytes()
        verdict = self._verdict or self._verify(data)
        return _decode_reduced(data, factor) if verdict.regular else None

    def _verify(self, data: bytes) -> Verdict:
        verdict = verify(data)
        if verdict.stray_bytes:
            self._warn(f"{self.name} has stray bytes in its picture data and may be damaged")
        self._verdict = verdict
        return verdict


def _describe(reader: ByteReader) -> StoredHeader:
    frame, found = _header(reader)
    metadata = of_exif_block(next(_bodies(found, _EXIF), b""))
    jfif, resolution = next(_bodies(found, _JFIF), b""), metadata.resolution
    if len(jfif) >= 7 and jfif[2] in (1, 2):
        x, y = struct.unpack_from(">HH", jfif, 3)
        # EXIF has the fractions, if the two agree.
        if not (resolution and resolution.whole_per((0.0254, 0.01)[jfif[2] - 1], 65535) == (x, y)):
            resolution = Resolution.of(x, y, jfif[2] + 1) or resolution
    xmp = next(_bodies(found, _XMP), metadata.xmp)
    iptc = iptc_of_resources(b"".join(_bodies(found, _PHOTOSHOP))) or metadata.iptc
    return StoredHeader(
        frame.shape,
        min(len(frame.components), 3),
        np.dtype(np.uint8 if frame.bits <= 8 else np.uint16),
        False,
        replace(metadata, icc=_profile(found), resolution=resolution, xmp=xmp, iptc=iptc),
    )


def decode_bytes(data: bytes) -> Array:
    """The pixels of a JPEG. Damage goes unnoticed here: `verify` is what finds it."""
    frame, found = _header(ByteReader(io.BytesIO(data)))
    if len(frame.components) < 4:
        return np.atleast_3d(imagecodecs.jpeg8_decode(data))
    inks = imagecodecs.jpeg8_decode(data, outcolorspace="CMYK")
    # Adobe's programs, and all that follow them, store the inks inverted.
    return samples.cmyk_to_rgb(~inks if any(_bodies(found, _ADOBE)) else inks, _profile(found))


def _decode_reduced(data: bytes, factor: int) -> Array | None:
    """Means of whole blocks of `factor`² pixels, from the low frequencies alone.

    Returns `None` for CMYK and for more than 8 bits. OpenCV lets libjpeg print its warnings, so
    `data` must be what `verify` calls regular.
    """
    import cv2

    frame, _ = _header(ByteReader(io.BytesIO(data)))
    if frame.bits != 8 or len(frame.components) == 4:
        return None
    scale, is_color = min(factor, _BLOCK_SIDE), len(frame.components) == 3
    mode = getattr(cv2, f"IMREAD_REDUCED_{'COLOR' if is_color else 'GRAYSCALE'}_{scale}")
    pixels = cv2.imdecode(np.frombuffer(data, np.uint8), mode | cv2.IMREAD_IGNORE_ORIENTATION)
    if pixels is None:
        return None
    height, width, rest = frame.shape[0] // factor, frame.shape[1] // factor, factor // scale
    pixels = pixels[: height * rest, : width * rest]
    if rest > 1:
        pixels = cv2.resize(pixels, (width, height), interpolation=cv2.INTER_AREA)
    return cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB) if is_color else pixels.copy()[..., None]


def _header(reader: ByteReader) -> tuple[FrameHeader, _Segments]:
    found = [(marker, body) for marker, body, _ in segments(reader)]
    frame = next(
        (FrameHeader.of(*segment) for segment in found if segment[0] in FRAME_MARKERS), None
    )
    if frame is None:
        raise damaged("it has no frame header")
    if len(frame.components) not in (1, 3, 4):
        raise Unreadable(f"is a JPEG of {len(frame.components)} channels, which is not supported")
    return frame, found


def _bodies(found: _Segments, kind: tuple[int, bytes]) -> Iterator[bytes]:
    """The bodies of the segments with one marker and label, without the label."""
    marker, label = kind
    return (body[len(label) :] for m, body in found if m == marker and body.startswith(label))


def _profile(found: _Segments) -> bytes:
    """The ICC profile, if all its pieces are there. Each starts with its number and their count."""
    pieces = sorted(_bodies(found, _ICC))
    whole = all(
        piece[:2] == bytes([i % 256, len(pieces) % 256]) for i, piece in enumerate(pieces, 1)
    )
    return b"".join(piece[2:] for piece in pieces) if whole else b""


def encode(pixels: Array, metadata: Metadata, quality: int | None) -> Iterator[bytes]:
    """The parts of a JPEG file. From quality 90 the chroma keeps its full resolution."""
    height, width, channels = pixels.shape
    quality = quality or _DEFAULT_QUALITY
    data = bytes(
        imagecodecs.jpeg8_encode(
            pixels,
            quality,
            subsampling="444" if quality >= _FULL_CHROMA_FROM or channels == 1 else "420",
        )
    )
    dpi = metadata.resolution and metadata.resolution.whole_per(0.0254, 65535)
    yield b"\xff\xd8"
    yield _segment(_JFIF, struct.pack(">BBBHHH", 1, 1, bool(dpi), *(dpi or (1, 1)), 0))
    if exif := metadata.for_jpeg(channels).exif_block((height, width)):
        yield _segment(_EXIF, exif)
    if metadata.xmp:
        yield _segment(_XMP, metadata.xmp)
    icc = metadata.icc_for(channels)
    starts = range(0, len(icc), _ICC_PIECE)
    for number, start in enumerate(starts if len(starts) < 256 else (), 1):
        yield _segment(_ICC, bytes([number, len(starts)]) + icc[start : start + _ICC_PIECE])
    if iptc := metadata.iptc:
        resource = b"8BIM\4\4\0\0" + len(iptc).to_bytes(4) + iptc + bytes(len(iptc) % 2)
        for start in range(0, len(resource), _RESOURCES_PIECE):
            yield _segment(_PHOTOSHOP, resource[start : start + _RESOURCES_PIECE])
    marker, _, end = next(segments(ByteReader(io.BytesIO(data))))
    yield data[end if marker == _JFIF[0] else 2 :]


def _segment(kind: tuple[int, bytes], body: bytes) -> bytes:
    marker, label = kind
    return struct.pack(">BBH", 0xFF, marker, 2 + len(label) + len(body)) + label + body
