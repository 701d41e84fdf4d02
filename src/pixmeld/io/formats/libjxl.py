"""The few calls of libjxl's C interface that are needed, in the copy that imagecodecs carries.

Its own wrapper cannot tell a picture's size before it allocates it, neither gives nor takes a
colour profile, and labels all 16-bit pixels as linear light.
"""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from ctypes import byref, c_float, c_int, c_int64, c_size_t, c_uint32, c_void_p
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from pixmeld.core.arrays import Array
from pixmeld.core.errors import PixmeldError
from pixmeld.core.threads import thread_count
from pixmeld.core.values import UNIT, from_unit, type_range
from pixmeld.io import profiles
from pixmeld.io.guards import damaged, require_within_limit, truncated

_OLDEST_VERSION = 9000
_NEED_INPUT, _NEED_BUFFER, _BASIC_INFO, _COLOR, _FULL_IMAGE = 2, 5, 0x40, 0x100, 0x1000
_NEED_OUTPUT = 2
_ORIGINAL_PROFILE, _PIXELS_PROFILE = 0, 1
_TYPES = {"float32": 0, "uint8": 2, "uint16": 3}
_EFFORT_SETTING = 0
# Of 10. More gains a few per cent in several times as long.
_LOSSLESS_EFFORT, _LOSSY_EFFORT = 2, 5
_SRGB, _D65, _SRGB_TRANSFER = 1, 1, 13
# From libjxl's names of primaries to the code points of ITU-T H.273.
_PRIMARIES = {1: 1, 9: 9, 11: 12}
_OUTPUT_BYTES = 1 << 22


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class _BasicInfo(ctypes.Structure):
    _fields_ = [
        *_fields(c_uint32, "have_container xsize ysize bits_per_sample exponent_bits_per_sample"),
        *_fields(c_float, "intensity_target min_nits relative_to_max_display linear_below"),
        *_fields(c_uint32, "uses_original_profile have_preview have_animation orientation"),
        *_fields(c_uint32, "num_color_channels num_extra_channels"),
        *_fields(c_uint32, "alpha_bits alpha_exponent_bits alpha_premultiplied"),
        ("rest", c_uint32 * 64),
    ]


class _ColorEncoding(ctypes.Structure):
    _fields_ = [
        *_fields(c_int, "color_space white_point"),
        ("white_point_xy", ctypes.c_double * 2),
        ("primaries", c_int),
        ("primaries_xy", ctypes.c_double * 6),
        ("transfer_function", c_int),
        ("gamma", ctypes.c_double),
        ("rendering_intent", c_int),
    ]


class _PixelFormat(ctypes.Structure):
    _fields_ = [*_fields(c_uint32, "num_channels data_type endianness"), ("align", c_size_t)]


class Description(NamedTuple):
    """What `decode` will give."""

    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    orientation: int
    icc: bytes
    """No bytes for sRGB."""
    code_points: tuple[int, int]
    """Of the primaries and the transfer function, as in ITU-T H.273; 0 if there is none."""
    linear_icc: bytes
    """The profile in which libjxl gives a lossy picture whose own it has no name for."""


@cache
def _library() -> ctypes.CDLL:
    with suppress(ImportError, OSError, AttributeError):
        from imagecodecs import _jpegxl

        # A handle on the wrapper also finds the symbols of the libraries that it links to.
        library = ctypes.CDLL(_jpegxl.__file__)
        for name in ("Decoder", "Encoder", "EncoderFrameSettings", "ThreadParallelRunner"):
            getattr(library, f"Jxl{name}Create").restype = c_void_p
        library.JxlEncoderDistanceFromQuality.restype = c_float
        if library.JxlDecoderVersion() >= _OLDEST_VERSION:
            return library
    raise PixmeldError(
        "JPEG XL needs a build of imagecodecs that links to libjxl 0.9 or later as a shared "
        "library, as those for Linux and of conda-forge do; use TIFF or PNG instead"
    )


class _Coder:
    """A decoder or an encoder. Calling it calls the library's function of that name on it."""

    def __init__(self, kind: str) -> None:
        self._kind = kind
        self.handle = c_void_p(getattr(_library(), f"Jxl{kind}Create")(None))

    def __call__(self, name: str, *arguments: object) -> int:
        return int(getattr(_library(), f"Jxl{self._kind}{name}")(self.handle, *arguments))


@contextmanager
def _coder(kind: str, threads: int) -> Iterator[_Coder]:
    library, coder = _library(), _Coder(kind)
    # With no threads of its own, the runner works on the caller's.
    runner = c_void_p(
        library.JxlThreadParallelRunnerCreate(None, c_size_t(threads * (threads > 1)))
    )
    try:
        coder("SetParallelRunner", library.JxlThreadParallelRunner, runner)
        yield coder
    finally:
        coder("Destroy")
        library.JxlThreadParallelRunnerDestroy(runner)


def describe(data: bytes) -> Description:
    """Read the headers of a file. A size over the pixel limit is refused."""
    with _coder("Decoder", 1) as decoder:
        return _read_headers(decoder, data)


def decode(data: bytes) -> Array:
    """The first frame as stored, with straight alpha, on the whole range of its type."""
    with _coder("Decoder", thread_count()) as decoder:
        description = _read_headers(decoder, data)
        pixels = np.empty(description.shape, "f4" if description.linear_icc else description.dtype)
        _advance(decoder, _NEED_BUFFER)
        if decoder("SetImageOutBuffer", *_buffer(pixels)):
            raise damaged("its pixels do not match its header")
        _advance(decoder, _FULL_IMAGE)
    if not description.linear_icc:
        return pixels
    # As floats, colours beyond linear sRGB were not clipped.
    colors = pixels[..., : 3 if pixels.shape[2] > 2 else 1]
    colors[...] = profiles.transform(colors, description.linear_icc, description.icc)
    return from_unit(pixels, description.dtype, type_range(description.dtype) or UNIT)


def _advance(decoder: _Coder, expected: int) -> None:
    status = decoder("ProcessInput")
    if status != expected:
        raise truncated() if status == _NEED_INPUT else damaged("its pixels cannot be decompressed")


def _read_headers(decoder: _Coder, data: bytes) -> Description:
    """The decoder goes on reading `data`, which the caller must keep alive."""
    decoder("SubscribeEvents", _BASIC_INFO | _COLOR | _FULL_IMAGE)
    decoder("SetKeepOrientation", 1)
    decoder("SetUnpremultiplyAlpha", 1)
    decoder("SetInput", data, c_size_t(len(data)))
    _advance(decoder, _BASIC_INFO)
    decoder("GetBasicInfo", byref(info := _BasicInfo()))
    require_within_limit(
        (info.ysize, info.xsize), info.num_color_channels + info.num_extra_channels
    )
    _advance(decoder, _COLOR)
    named = _ColorEncoding()
    is_named = not decoder("GetColorAsEncodedProfile", _ORIGINAL_PROFILE, byref(named))
    icc = _profile(decoder, _ORIGINAL_PROFILE)
    is_linear = not (is_named or info.uses_original_profile)
    primaries = _SRGB if info.num_color_channels == 1 else _PRIMARIES.get(named.primaries, 0)
    code_points = (primaries, named.transfer_function) if named.white_point == _D65 else (0, 0)
    bits = info.bits_per_sample
    is_float = info.exponent_bits_per_sample or bits > 16
    return Description(
        (info.ysize, info.xsize, info.num_color_channels + bool(info.alpha_bits)),
        np.dtype("f4" if is_float else "u2" if bits > 8 else "u1"),
        info.orientation,
        b"" if code_points == (_SRGB, _SRGB_TRANSFER) else icc,
        code_points,
        _profile(decoder, _PIXELS_PROFILE) if is_linear else b"",
    )


def _profile(decoder: _Coder, which: int) -> bytes:
    decoder("GetICCProfileSize", which, byref(size := c_size_t()))
    profile = ctypes.create_string_buffer(size.value)
    return b"" if decoder("GetColorAsICCProfile", which, profile, size) else profile.raw


def _buffer(pixels: Array) -> tuple[object, c_void_p, c_size_t]:
    """The layout, address and size of contiguous pixels."""
    layout = _PixelFormat(pixels.shape[2], _TYPES[pixels.dtype.name], 0, 0)
    return byref(layout), c_void_p(pixels.ctypes.data), c_size_t(pixels.nbytes)


def encode(
    pixels: Array,
    icc: bytes,
    hdr: tuple[int, int] | None,
    boxes: dict[bytes, bytes],
    quality: int | None,
) -> Iterator[bytes]:
    """The parts of a file with `pixels` of 8 or 16 bits, and further `boxes` by their names.

    The colour space is that of the code points `hdr`, else of `icc`, else sRGB. Without a
    `quality` below 100, the file is lossless.
    """
    library, pixels, is_lossless = _library(), np.ascontiguousarray(pixels), quality in (None, 100)
    library.JxlEncoderInitBasicInfo(byref(info := _BasicInfo()))
    info.ysize, info.xsize, count = pixels.shape
    info.num_color_channels, info.num_extra_channels = (3 if count > 2 else 1), 1 - count % 2
    info.bits_per_sample = 8 * pixels.itemsize
    info.alpha_bits = info.bits_per_sample * info.num_extra_channels
    info.uses_original_profile = is_lossless
    library.JxlColorEncodingSetToSRGB(byref(named := _ColorEncoding()), int(count < 3))
    if hdr:
        named.primaries = next((k for k, v in _PRIMARIES.items() if v == hdr[0]), _SRGB)
        named.transfer_function = hdr[1]
    with _coder("Encoder", thread_count()) as encoder:
        failed = encoder("SetBasicInfo", byref(info))
        if icc and not hdr:
            failed |= encoder("SetICCProfile", icc, c_size_t(len(icc)))
        else:
            failed |= encoder("SetColorEncoding", byref(named))
        for kind, body in boxes.items():
            failed |= encoder("UseBoxes") | encoder("AddBox", kind, body, c_size_t(len(body)), 0)
        frame = c_void_p(library.JxlEncoderFrameSettingsCreate(encoder.handle, None))
        effort = _LOSSLESS_EFFORT if is_lossless else _LOSSY_EFFORT
        library.JxlEncoderFrameSettingsSetOption(frame, _EFFORT_SETTING, c_int64(effort))
        if is_lossless:
            library.JxlEncoderSetFrameLossless(frame, 1)
        else:
            distance = library.JxlEncoderDistanceFromQuality(c_float(quality or 100))
            library.JxlEncoderSetFrameDistance(frame, c_float(distance))
        status = failed or library.JxlEncoderAddImageFrame(frame, *_buffer(pixels)) or _NEED_OUTPUT
        encoder("CloseInput")
        part = ctypes.create_string_buffer(_OUTPUT_BYTES)
        while status == _NEED_OUTPUT:
            at, room = c_void_p(ctypes.addressof(part)), c_size_t(_OUTPUT_BYTES)
            status = encoder("ProcessOutput", byref(at), byref(room))
            yield ctypes.string_at(part, _OUTPUT_BYTES - room.value)
    if status:
        raise OSError("the JPEG XL encoder refused the picture or its colour profile")
