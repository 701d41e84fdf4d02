"""The formats: how each is recognised, and what it can hold."""

import importlib
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol, cast

from pixmeld.core.arrays import Array
from pixmeld.io.file_source import Stored
from pixmeld.io.guards import Reader
from pixmeld.io.metadata import Metadata

SIGNATURE_BYTES = 132


class Codec(Protocol):
    """A module of `codecs`. Pixels are height × width × samples, in RGB order with alpha last."""

    def describe(self, reader: Reader) -> Stored: ...

    def decode(self, data: bytes) -> Array: ...

    def encode(self, pixels: Array, metadata: Metadata, quality: int | None) -> Iterable[bytes]: ...


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: str
    signature: bytes
    bits: int = 8
    holds_alpha: bool = True
    longest_side: int = 2**31 - 1
    most_bytes: float = float("inf")

    @property
    def codec(self) -> Codec:
        return cast(Codec, importlib.import_module(f"pixmeld.io.codecs.{self.name.lower()}"))

    def has_suffix(self, suffix: str) -> bool:
        return suffix.lower() in self.suffixes.split()


TIFF = Format("TIFF", ".tif .tiff .btf", rb"II[*+]\0|MM\0[*+]")
JPEG = Format(
    "JPEG", ".jpg .jpeg .jpe .jfif", rb"\xff\xd8\xff", holds_alpha=False, longest_side=65500
)
WRITTEN = (
    Format("PNG", ".png", rb"\x89PNG\r\n\x1a\n", bits=16),
    JPEG,
    TIFF,
    Format("WebP", ".webp", rb"RIFF....WEBP", longest_side=16383),
    Format("BMP", ".bmp .dib", rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", most_bytes=2e9),
    Format("PNM", ".pnm .pgm .ppm", rb"P[1-6]\s*(#|\s\d)", bits=16, holds_alpha=False),
)
RAW = Format(
    "raw",
    ".3fr .arw .cr2 .cr3 .crw .dcr .dng .erf .fff .iiq .kdc .mef .mos .mrw .nef .nrw .orf .pef "
    ".raf .rw2 .rwl .sr2 .srf .srw .x3f",
    rb"II\*\0....CR\x02|.{8}IIII.waR|IIR[OS]|MMOR|IIU\0|"
    rb"FUJIFILMCCD|....ftypcrx |\0MRM|II....HEAPCCDR|FOVb",
)
_READ = (RAW, *WRITTEN)
_FOREIGN = {
    "GIF": rb"GIF8[79]a",
    "HEIF or AVIF": rb"....ftyp(hei|hev|mif|avi)",
    "JPEG 2000": rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
    "JPEG XL": rb"\0\0\0\x0cJXL |\xff\x0a",
    "OpenEXR": rb"v/1\x01",
    "Photoshop": rb"8BPS",
    "DICOM": rb".{128}DICM",
    "FITS": rb"SIMPLE  =",
}
_VIDEO = rb"....ftyp(iso|mp4|qt |M4V|avc)|\x1aE\xdf\xa3|RIFF....AVI "


def of_content(start: bytes) -> Format | None:
    return next((f for f in _READ if re.match(f.signature, start, re.DOTALL)), None)


def of_suffix(suffix: str) -> Format | None:
    return next((f for f in _READ if f.has_suffix(suffix)), None)


def why_foreign(start: bytes) -> str | None:
    """What to say of a file that starts so, if it holds pictures that are not read here."""
    for name, signature in _FOREIGN.items():
        if re.match(signature, start, re.DOTALL):
            return (
                f"is in the {name} format, which pixmeld does not read; convert it to TIFF or PNG"
            )
    if re.match(_VIDEO, start, re.DOTALL):
        return "is a video, not an image; videos are fused by pixmeld video"
    return None


def why_unknown(start: bytes) -> str:
    """What to say of a file that starts so."""
    if reason := why_foreign(start):
        return reason
    if not start:
        return "is empty"
    return f"is not an image in a known format ({', '.join(f.name for f in WRITTEN)} or camera raw)"
