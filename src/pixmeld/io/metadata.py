"""What a file says about its picture, in a form that every format can take."""

import io
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Self

from pixmeld.core.arrays import Shape
from pixmeld.io import profiles
from pixmeld.io import tags as tiff
from pixmeld.io.guards import ByteReader, Unreadable
from pixmeld.io.hyperstack import Hyperstack
from pixmeld.io.tags import Dialect, FieldType, TagEntry, Tags, TagValue

DESCRIPTION, MAKE, MODEL, ORIENTATION = 270, 271, 272, 274
_X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT = 282, 283, 296
_EXIF, _GPS, _INTEROPERABILITY = 34665, 34853, 40965
_MAKER_NOTE, _PIXEL_WIDTH, _PIXEL_HEIGHT = 37500, 40962, 40963
_COLOR_SPACE, _GAMMA, _INTEROPERABILITY_INDEX = 40961, 42240, 1
_SRGB, _ADOBE_RGB, _UNCALIBRATED = 1, 2, 0xFFFF
_CHROMA_POSITIONING, _COMPONENTS = 531, 37121
_EXIF_VERSION, _FLASHPIX_VERSION, _GPS_VERSION, _PADDING = 36864, 40960, 0, 59932
XMP, IPTC, _PHOTOSHOP_RESOURCES = 700, 33723, 34377
# Tags of the EXIF directory that some writers put in the main one.
_MISPLACED = {33434, 33437, 34855, 36867, 36868, 37386}
# The names of a document, a page and a computer, which EXIF does not allow.
_TIFF_ONLY = {269, 285, 316}
# Of the main directory, the tags that describe the picture rather than how it is stored:
# names, camera, software, date, artist, rating, copyright, Windows' captions, and the above.
_DESCRIPTIVE = {DESCRIPTION, MAKE, MODEL, 305, 306, 315, 18246, 18249, 33432}
_DESCRIPTIVE |= {*range(40091, 40096), *_MISPLACED, *_TIFF_ONLY}
_CHILDREN = {None: (_EXIF, _GPS), _EXIF: (_INTEROPERABILITY,)}
_MOST_BYTES = 1 << 20
_JPEG_EXIF_BYTES = 65527

INCH, CENTIMETRE = 2, 3


@dataclass(frozen=True)
class Resolution:
    """Pixels per unit. The unit is numbered as in TIFF, where 1 gives only the aspect ratio."""

    x: float
    y: float
    unit: int

    @classmethod
    def of(cls, x: float, y: float, unit: float) -> Self | None:
        """A resolution, or `None` for values that are impossible or say nothing."""
        usable = all(1e-6 < v < 2**32 for v in (x, y)) and unit in (1, INCH, CENTIMETRE)
        return cls(x, y, int(unit)) if usable and (unit, x, y) != (1, 1, 1) else None

    @classmethod
    def of_metre(cls, x: int, y: int) -> Self | None:
        """From whole pixels per metre, which is how PNG and BMP round a figure in dpi."""
        dpi = round(x * 0.0254), round(y * 0.0254)
        if (round(dpi[0] / 0.0254), round(dpi[1] / 0.0254)) == (x, y):
            return cls.of(*dpi, INCH)
        return cls.of(x / 100, y / 100, CENTIMETRE)

    def whole_per(self, metres: float, most: int) -> tuple[int, int] | None:
        """Whole pixels per `metres` along x and y, if there is a unit and both are in 1..`most`."""
        scale = metres / {INCH: 0.0254, CENTIMETRE: 0.01}.get(self.unit, math.inf)
        x, y = round(self.x * scale), round(self.y * scale)
        return (x, y) if min(x, y) >= 1 and max(x, y) <= most else None


@dataclass(frozen=True)
class Metadata:
    """An image's colour space, EXIF, captions, resolution and place on the map."""

    icc: bytes = b""
    exif: Tags = field(default_factory=dict)
    """Without the orientation and the resolution."""
    exif_order: str = "<"
    orientation: int = 1
    resolution: Resolution | None = None
    png_color: tuple[tuple[bytes, bytes], ...] = ()
    """PNG's own chunks for gamma and primaries."""
    geo: Tags = field(default_factory=dict)
    no_data: float | None = None
    xmp: bytes = b""
    iptc: bytes = b""
    """Datasets of IPTC-IIM."""
    hdr: tuple[int, int] | None = None
    """For PQ and HLG, which no profile describes: the primaries and transfer of ITU-T H.273."""
    hyperstack: Hyperstack | None = None

    def with_code_points(self, primaries: int, transfer: int) -> Self:
        """With the colour space that two code points of ITU-T H.273 name, if it has no profile."""
        hdr = (primaries, transfer) if transfer in profiles.HDR_TRANSFERS else None
        return replace(self, icc=self.icc or profiles.of_code_points(primaries, transfer), hdr=hdr)

    def with_camera_profile(self) -> Self:
        """With a profile for Adobe RGB, if it has none and the camera's flag says so."""
        if self.icc or self.png_color or not _flags_adobe_rgb(self.exif):
            return self
        return replace(self, icc=profiles.rgb_profile(profiles.ADOBE_RGB, profiles.ADOBE_CURVE))

    def in_space_of(self, other: "Metadata") -> Self:
        """With the colour space of `other`, and with no flag in the EXIF that contradicts it."""
        exif, photo = self.exif, self.exif.get(_EXIF)
        name = profiles.name_of(other.icc) if other.icc else "sRGB"
        flag = "Adobe RGB" if _flags_adobe_rgb(exif) else "sRGB"
        if (
            isinstance(photo, dict)
            and flag not in name
            and (other.icc != self.icc or flag != "sRGB")
        ):
            photo = {tag: v for tag, v in photo.items() if tag not in (_GAMMA, _INTEROPERABILITY)}
            exif = exif | {_EXIF: photo | {_COLOR_SPACE: _color_space_flag(other.icc)}}
        return replace(self, exif=exif, icc=other.icc, png_color=other.png_color, hdr=other.hdr)

    def for_jpeg(self, channels: int) -> Self:
        """With the tags that the EXIF standard demands of a JPEG, each in its directory."""
        if not (self.exif or self.resolution):
            return self
        main = {t: v for t, v in self.exif.items() if t not in _MISPLACED | _TIFF_ONLY}
        photo: Tags = {
            _COLOR_SPACE: _color_space_flag(self.icc),
        }
        photo |= {tag: _standard(value) for tag, value in self.exif.items() if tag in _MISPLACED}
        photo |= _directory(main, _EXIF)
        photo.pop(_PADDING, None)
        for tag, usual in ((_EXIF_VERSION, "0232"), (_FLASHPIX_VERSION, "0100")):
            version = tiff.text(photo, tag)
            photo[tag] = TagValue(
                FieldType.UNDEFINED, (version if len(version) == 4 else usual).encode()
            )
        # `tags` fills in the size.
        photo |= dict.fromkeys((_PIXEL_WIDTH, _PIXEL_HEIGHT), TagValue.of(FieldType.LONG, 0))
        photo[_COMPONENTS] = TagValue(FieldType.UNDEFINED, b"\1\2\3"[:channels].ljust(4, b"\0"))
        main |= {_EXIF: photo, _CHROMA_POSITIONING: TagValue.of(FieldType.SHORT, 1)}
        if place := _directory(main, _GPS):
            main[_GPS] = {_GPS_VERSION: TagValue(FieldType.BYTE, b"\2\3\0\0"), **place}
        # To EXIF, this resolution means that there is none.
        return replace(self, exif=main, resolution=self.resolution or Resolution(72, 72, INCH))

    def icc_for(self, channels: int) -> bytes:
        """The ICC profile if it describes pixels with that many channels, otherwise no bytes."""
        return self.icc if self.icc[16:20] == {1: b"GRAY", 3: b"RGB "}.get(channels) else b""

    def upright(self) -> Self:
        """The metadata that hold once the orientation has been applied to the pixels."""
        resolution = self.resolution
        if resolution and self.orientation > 4:
            resolution = replace(resolution, x=resolution.y, y=resolution.x)
        return replace(self, orientation=1, resolution=resolution)

    def tags(self, shape: Shape) -> Tags:
        """The TIFF tags for EXIF and resolution, for an upright image of `shape`."""
        tags = dict(self.exif)
        if tags:
            tags[ORIENTATION] = TagValue.of(FieldType.SHORT, 1)
        if isinstance(photo := tags.get(_EXIF), dict):
            size = {_PIXEL_HEIGHT: shape[0], _PIXEL_WIDTH: shape[1]}
            tags[_EXIF] = photo | {
                t: TagValue.of(FieldType.LONG, n) for t, n in size.items() if t in photo
            }
        if self.resolution:
            tags[_X_RESOLUTION] = TagValue.of_fraction(self.resolution.x)
            tags[_Y_RESOLUTION] = TagValue.of_fraction(self.resolution.y)
            tags[_RESOLUTION_UNIT] = TagValue.of(FieldType.SHORT, self.resolution.unit)
        return tags

    def exif_block(self, shape: Shape) -> bytes:
        """EXIF as JPEG, PNG and WebP embed it. The largest tags go until it fits a JPEG."""
        dialect, tags = Dialect(self.exif_order), self.tags(shape)
        while tags:
            start = dialect.preamble(tags)
            block = start + dialect.pack(tags, len(start))
            if len(block) <= _JPEG_EXIF_BYTES:
                return block
            sizes = sorted(map(_footprint, tiff.leaves(tags)))
            # A quarter at a time once they are many, so that thousands of tags end soon.
            least = sizes[-1] if len(sizes) < 500 else sizes[len(sizes) * 3 // 4]
            tags = _pruned(tags, lambda value, least=least: _footprint(value) < least)  # type: ignore[misc]
        return b""


def _directory(tags: Tags, tag: int) -> Tags:
    found = tags.get(tag)
    return found if isinstance(found, dict) else {}


def _standard(value: TagValue | Tags) -> TagValue | Tags:
    """EXIF has fractions where some writers of TIFF put floats."""
    is_float = isinstance(value, TagValue) and value.array.dtype.kind == "f"
    number = tiff.number({0: value}, 0)
    return TagValue.of_fraction(number) if is_float and number > 0 else value


def _flags_adobe_rgb(exif: Tags) -> bool:
    """DCF calls such a picture uncalibrated, and an "option file". Some cameras have a number."""
    photo = _directory(exif, _EXIF)
    rules = tiff.text(_directory(photo, _INTEROPERABILITY), _INTEROPERABILITY_INDEX)
    space = tiff.number(photo, _COLOR_SPACE)
    return space == _ADOBE_RGB or (space != _SRGB and rules == "R03")


def _color_space_flag(icc: bytes) -> TagValue:
    is_srgb = not icc or "sRGB" in profiles.name_of(icc)
    return TagValue.of(FieldType.SHORT, _SRGB if is_srgb else _UNCALIBRATED)


def iptc_of_resources(resources: bytes) -> bytes:
    """The IPTC datasets among Photoshop's image resources, or no bytes."""
    at = 0
    while resources[at : at + 4] == b"8BIM":
        # A number, a name after its length, and data after their length, both padded to even.
        start = at + 12 + int.from_bytes(resources[at + 6 : at + 7]) // 2 * 2
        size = int.from_bytes(resources[start - 4 : start])
        if resources[at + 4 : at + 6] == b"\4\4":
            return resources[start : start + size]
        at = start + size + size % 2
    return b""


def _footprint(value: TagValue) -> int:
    return len(value.data) + (value.pinned_at or 0)


def _pruned(tags: Tags, keep: Callable[[TagValue], bool]) -> Tags:
    """The tags whose values pass `keep`, without directories that this leaves empty."""
    kept: Tags = {}
    for tag, value in tags.items():
        if isinstance(value, TagValue):
            kept |= {tag: value} if keep(value) else {}
        elif inner := _pruned(value, keep):
            kept[tag] = inner
    return kept


def of_exif_block(block: bytes) -> Metadata:
    """Whatever can be read of embedded EXIF. Its damage does not harm the picture."""
    return of_first_directory(ByteReader(io.BytesIO(block.removeprefix(b"Exif\0\0"))))


def of_first_directory(reader: ByteReader) -> Metadata:
    """The metadata in the first directory of TIFF-structured data; empty if that is damaged."""
    try:
        dialect = Dialect.of(reader)
        return of_directory(reader, dialect, dialect.entries(reader, dialect.first(reader)))
    except Unreadable:
        return Metadata()


def of_directory(reader: ByteReader, dialect: Dialect, entries: list[TagEntry]) -> Metadata:
    """EXIF, orientation and resolution, from the main directory of a TIFF or of embedded EXIF."""
    geometry = {ORIENTATION, _X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT}
    wanted = _DESCRIPTIVE | geometry | {_EXIF, _GPS}
    tags = _tree(reader, dialect, [entry for entry in entries if entry.tag in wanted], None)
    orientation = tiff.number(tags, ORIENTATION)

    def stored(tag: int) -> bytes:
        # Whatever type a writer declares, these hold bytes, which must not be swapped.
        with suppress(Unreadable):
            return next((reader.read(e.start, e.size) for e in entries if e.tag == tag), b"")
        return b""

    return Metadata(
        xmp=stored(XMP),
        iptc=stored(IPTC) or iptc_of_resources(stored(_PHOTOSHOP_RESOURCES)),
        exif={tag: value for tag, value in tags.items() if tag not in geometry},
        exif_order=dialect.order,
        orientation=int(orientation) if orientation in range(1, 9) else 1,
        resolution=Resolution.of(
            tiff.number(tags, _X_RESOLUTION),
            tiff.number(tags, _Y_RESOLUTION),
            tiff.number(tags, _RESOLUTION_UNIT, INCH),
        ),
    )


def _tree(
    reader: ByteReader, dialect: Dialect, entries: list[TagEntry], parent: int | None
) -> Tags:
    """The values of a directory and its EXIF subdirectories, less those that cannot be copied."""
    tags: Tags = {}
    room = _MOST_BYTES
    for entry in {entry.tag: entry for entry in entries}.values():
        if not 0 < entry.size <= room:
            continue
        room -= entry.size
        with suppress(Unreadable):
            value = dialect.value(reader, entry)
            if entry.tag in _CHILDREN.get(parent, ()) and value.array.dtype.kind == "u":
                inner = dialect.entries(reader, int(value.array[0]))
                if child := _tree(reader, dialect, inner, entry.tag):
                    tags[entry.tag] = child
            elif entry.tag == _MAKER_NOTE and entry.size > 8:
                # Many makers count offsets from the start of the EXIF: it cannot be moved.
                if parent == _EXIF and value.array.itemsize == 1 and 16 <= entry.start < 1 << 16:
                    tags[entry.tag] = replace(value, pinned_at=entry.start)
            # Other pointers would lead nowhere in a new file.
            elif entry.kind <= FieldType.DOUBLE and entry.tag not in (
                _EXIF,
                _GPS,
                _INTEROPERABILITY,
            ):
                tags[entry.tag] = value
    return tags
