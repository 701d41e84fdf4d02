"""The registry of file formats: how each is recognised, what it can hold, and where its code is.

To add a format, write a module in this package and give it an entry in `ALL`. The module is
imported when a file first needs it, and has:

- `open_images(request) -> list[FileSource]`, which reads no more than headers;
- to be written, `encode(pixels, metadata, quality) -> Iterable[bytes]`, or for a `multipage`
  format `write_pages(file, pages, metadata)`;
- if it has a `container`, `recognises(reader, has_suffix) -> bool`.

Pixels are height × width × samples, in RGB order with any alpha last.
"""

import importlib
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import BinaryIO

from pixmeld.core.arrays import Array
from pixmeld.core.source import Header
from pixmeld.io.file_source import FileSource, Request
from pixmeld.io.guards import ByteReader, Unreadable
from pixmeld.io.metadata import Metadata

SIGNATURE_BYTES = 352
"""How much of a file's start the longest signature needs."""


@dataclass(frozen=True)
class Format:
    """One file format: how to recognise it, where its code is, and what it can hold."""

    name: str
    suffixes: str
    """In lower case and separated by spaces, the usual one first."""
    signature: bytes
    """A regular expression for the start of a file."""
    reader: str
    """The module of this package that opens its files."""
    writer: str | None = None
    """The module of this package that writes them, if any."""
    container: "Format | None" = None
    """Another format whose signature its files may bear, as most raw files bear TIFF's."""
    bits: int = 8
    """Per sample, at most. Up to 16 means unsigned integers only, and more means any type."""
    holds_alpha: bool = True
    holds_geotags: bool = False
    holds_hdr: bool = False
    """Whether it can say that its values are coded by PQ or HLG."""
    most_xmp_bytes: float = math.inf
    most_bands: int | None = None
    """`None` if it holds only grey and RGB."""
    multipage: bool = False
    longest_side: int = 2**31 - 1
    most_samples: float = math.inf

    @property
    def writable(self) -> bool:
        """Whether pixmeld writes this format."""
        return self.writer is not None

    @property
    def holds_any_type(self) -> bool:
        """Whether it stores signed integers and floats as they are."""
        return self.bits > 16

    def has_suffix(self, suffix: str) -> bool:
        """Whether `suffix`, with its dot and in any case, names this format."""
        return suffix.lower() in self.suffixes.split()

    def open(self, request: Request) -> list[FileSource]:
        """A source for each image in the requested file."""
        sources: list[FileSource] = _module(self.reader).open_images(request)
        return sources

    def write(
        self,
        file: BinaryIO,
        pages: Sequence[tuple[Header, Array]],
        metadata: Metadata,
        quality: int | None,
    ) -> None:
        """Write `pages`, which must already be of a number, type and size that the format holds."""
        assert self.writer
        if self.multipage:
            _module(self.writer).write_pages(file, pages, metadata)
            return
        [(_, pixels)] = pages
        # Codecs check even the strides of sides of length 1, which NumPy leaves arbitrary.
        pixels = pixels.ravel().reshape(pixels.shape)
        file.writelines(_module(self.writer).encode(pixels, metadata, quality))


def _module(name: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{name}")


PNG = Format(
    "PNG",
    ".png",
    rb"\x89PNG\r\n\x1a\n",
    "png",
    "png",
    bits=16,
    holds_hdr=True,
    longest_side=1_000_000,
)
JPEG = Format(
    "JPEG",
    ".jpg .jpeg .jpe .jfif",
    rb"\xff\xd8\xff",
    "jpeg",
    "jpeg",
    holds_alpha=False,
    most_xmp_bytes=65502,
    longest_side=65500,
)
TIFF = Format(
    "TIFF",
    ".tif .tiff .btf",
    rb"II[*+]\0|MM\0[*+]",
    "tiff.reading",
    "tiff.writing",
    bits=64,
    holds_geotags=True,
    most_bands=65534,
    multipage=True,
)
WEBP = Format("WebP", ".webp", rb"RIFF....WEBP", "webp", "webp", longest_side=16383)
BMP = Format(
    "BMP",
    ".bmp .dib",
    rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    "bmp",
    "bmp",
    most_samples=2e9,
)
PNM = Format(
    "PNM", ".pnm .pgm .ppm", rb"P[1-6]\s*(#|\s\d)", "pnm", "pnm", bits=16, holds_alpha=False
)
GIF = Format("GIF", ".gif", rb"GIF8[79]a", "gif")
JPEG_2000 = Format(
    "JPEG 2000",
    ".jp2 .j2k .j2c .jpf .jpx",
    rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
    "jpeg2000",
    bits=32,
)
JPEG_XL = Format(
    "JPEG XL", ".jxl", rb"\0\0\0\x0cJXL |\xff\x0a", "jpegxl", "jpegxl", bits=16, holds_hdr=True
)
HEIC = Format("HEIC", ".heic .heif .hif", rb"....ftyp(he[iv][cxms]|m[is]f1)", "heic", bits=12)
AVIF = Format(
    "AVIF",
    ".avif",
    rb"....ftyp(avi[fs]|m[is]f1.{4}(.{4}){0,6}avi[fs])",
    "avif",
    "avif",
    bits=12,
    holds_hdr=True,
    # libavif reads no larger picture.
    longest_side=16384,
)
RAW = Format(
    "camera raw",
    ".3fr .arw .cr2 .cr3 .crw .dcr .dng .erf .fff .iiq .kdc .mef .mos .mrw .nef .nrw .orf .pef "
    ".raf .rw2 .rwl .sr2 .srf .srw .x3f",
    rb"II\*\0....CR\x02|.{8}IIII.waR|IIR[OS]|MMOR|IIU\0|"
    rb"FUJIFILMCCD|....ftypcrx |\0MRM|II....HEAPCCDR|FOVb",
    "raw",
    container=TIFF,
    bits=16,
    holds_alpha=False,
)
ALL = (PNG, JPEG, TIFF, WEBP, BMP, PNM, GIF, JPEG_2000, JPEG_XL, HEIC, AVIF, RAW)
"""Where two signatures match a file, the later format wins."""

# What comes before this signature is free, and is often a TIFF's header.
_DICOM = rb".{128}DICM"
# Formats that are not read, so that they can be refused by name.
_FOREIGN = {
    "OpenEXR": rb"v/1\x01",
    "Radiance HDR": rb"#\?(RADIANCE|RGBE)",
    "PFM": rb"P[Ff]\s+\d+\s+\d+\s",
    "PAM": rb"P7\s+(#|WIDTH|HEIGHT)",
    "Photoshop": rb"8BPS",
    "GIMP": rb"gimp xcf ",
    "JPEG XR": rb"II\xbc[\0\1]",
    "QOI": rb"qoif",
    "DDS": rb"DDS \x7c\0\0\0",
    "DPX or Cineon": rb"SDPX|XPDS|\x80\x2a\x5f\xd7",
    "SGI": rb"\x01\xda[\0\1][\1\2]",
    "Sun raster": rb"\x59\xa6\x6a\x95",
    "PDF": rb"%PDF-",
    "DICOM": _DICOM,
    "NIfTI": rb".{344}n[+i]1\0",
    "NRRD": rb"NRRD000",
    "MRC": rb".{208}MAP ",
    "Zeiss CZI": rb"ZISRAWFILE",
    "Nikon ND2": rb"\xda\xce\xbe\x0a",
    "Leica LIF": rb"\x70\0\0\0....\x2a....<\0L\0M\0S",
    "HDF5": rb"\x89HDF\r\n",
    "NumPy": rb"\x93NUMPY",
    "NITF": rb"NITF0",
    "FITS": rb"SIMPLE  =",
    "XISF": rb"XISF0100",
}
_VIDEO = rb"....ftyp(iso|mp4|qt |M4V|avc)|\x1aE\xdf\xa3|RIFF....AVI "


def identify(reader: ByteReader, suffix: str) -> Format:
    """The format of an open file whose name ends in `suffix`, or else `Unreadable`."""
    start = reader.head(SIGNATURE_BYTES)
    if not start:
        raise Unreadable("is empty")
    if not (found := of_content(start)):
        known = f"{', '.join(f.name for f in ALL[:-1])} or {ALL[-1].name}"
        raise Unreadable(why_foreign(start) or f"is not an image in a known format ({known})")
    for inner in ALL:
        if inner.container is found and _module(inner.reader).recognises(
            reader, inner.has_suffix(suffix)
        ):
            return inner
    return found


def of_content(start: bytes) -> Format | None:
    """The format whose signature matches the first `SIGNATURE_BYTES` of a file, if any."""
    if re.match(_DICOM, start, re.DOTALL):
        return None
    return next((f for f in reversed(ALL) if re.match(f.signature, start, re.DOTALL)), None)


def of_suffix(suffix: str) -> Format | None:
    """The format that a suffix such as ".JPG" names, if any."""
    return next((f for f in ALL if f.has_suffix(suffix)), None)


def why_foreign(start: bytes) -> str | None:
    """Why a file with this `start` is not read, if it holds pictures in a known other format."""
    for name, signature in _FOREIGN.items():
        if re.match(signature, start, re.DOTALL):
            return (
                f"is in the {name} format, which pixmeld does not read; convert it to TIFF or PNG"
            )
    if re.match(_VIDEO, start, re.DOTALL):
        return "is a video, not an image; videos are fused by pixmeld video"
    return None
