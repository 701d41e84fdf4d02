"""Brings sources that are in different colour spaces into one, as they are read."""

import struct
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import cv2
import imagecodecs
import numpy as np

from pixmeld.core.arrays import Array, Window
from pixmeld.core.cache import Cached
from pixmeld.core.messages import Note
from pixmeld.core.source import Raster, Source
from pixmeld.core.threads import parallel_map
from pixmeld.core.values import UNIT, Range, from_unit, to_unit, type_range
from pixmeld.io import profiles
from pixmeld.io.file_source import FileSource
from pixmeld.io.metadata import Metadata
from pixmeld.io.profiles import transform

_WIDE_SPACES = (
    (profiles.REC_2020, profiles.SRGB_CURVE),
    (profiles.PROPHOTO, profiles.PROPHOTO_CURVE),
)
# The many profiles for one space agree to within a level of 8 bits.
_SAME_VALUE = 1 / 255
# Of white's light. Display P3's red lies 0.001 outside Rec. 2020, which nobody can see.
_SAME_LIGHT = 0.003
# Of white. A profile of curves and a matrix is met to within the rounding of its own numbers.
_SHAPER_ERROR = 2e-4
_STRIP_PIXELS = 1 << 18
# What PNG's chunks for gamma and primaries hold for sRGB, in units of 1e-5.
_PNG_SRGB_GAMMAS, _PNG_UNIT = range(45000, 46000), 1e5


class ConvertedSource(FileSource):
    """A view of a file in another colour space. To all that follows it is a file in that space."""

    def __init__(
        self,
        file: FileSource,
        spaces: tuple[bytes, bytes],
        dtype: np.dtype[Any],
        data_range: Range | None,
        *,
        is_grey: bool,
    ) -> None:
        """`spaces` are the profiles to convert from and to. With `is_grey`, no colour creeps in."""
        self._file, self._spaces, self._range, self._is_grey = file, spaces, data_range, is_grey
        self.name, self.path, self.stored = file.name, file.path, file.stored
        self.header, self.reads_windows = replace(file.header, dtype=dtype), file.reads_windows
        self.metadata = file.metadata.in_space_of(Metadata(icc=spaces[1]))

    def decode(self, window: Window) -> Array:
        return self._file.decode(window)

    def load_window(self, window: Window) -> Raster:
        return self._converted(self._file.load_window(window))

    def load_reduced(self, factor: int) -> Raster | None:
        reduced = self._file.load_reduced(factor)
        return reduced and self._converted(reduced)

    def strips(self) -> Iterator[Raster]:
        return map(self._converted, self._file.strips())

    def _converted(self, raster: Raster) -> Raster:
        stored, alpha = raster.pixels, raster.alpha
        pixels = np.empty(stored.shape, self.header.dtype)
        rows = max(1, _STRIP_PIXELS // stored.shape[1])

        def convert(top: int) -> None:
            part = self._colors(stored[top : top + rows])
            pixels[top : top + rows] = (
                part[..., part.shape[2] // 2, None] if self._is_grey else part
            )

        parallel_map(convert, range(0, len(stored), rows))
        if alpha is not None and alpha.dtype != pixels.dtype:
            alpha = alpha * np.uint16(257)
        return Raster(pixels, alpha, raster.coverage)

    def _colors(self, stored: Array) -> Array:
        dtype = self.header.dtype
        if dtype == np.uint8 and not (self._range or self._is_grey):
            return transform(stored, *self._spaces)
        if dtype == np.uint16 and not self._range and (quick := _shaper(*self._spaces)):
            return quick.convert(stored)
        before, after = (self._range or type_range(kind) or UNIT for kind in (stored.dtype, dtype))
        return from_unit(transform(to_unit(stored, before), *self._spaces), dtype, after)


class _Shaper(NamedTuple):
    """A curve, a matrix and a curve. In 16 bits, Little CMS is either coarse or far slower."""

    light: Array
    """For each level of 16 bits."""
    matrix: Array
    levels: Array
    """By the square root of the light, which keeps the shadows' steps fine."""

    def convert(self, stored: Array) -> Array:
        """RGB of 8 or 16 bits, to 16."""
        table = self.light[::257] if stored.dtype == np.uint8 else self.light
        light = cv2.transform(table[stored], self.matrix)
        root = np.sqrt(np.clip(light, 0, 1, out=light), out=light)
        converted: Array = self.levels[np.rint(root * 65535).astype(np.uint16)]
        return converted


@lru_cache(8)
def _shaper(profile: bytes, target: bytes) -> _Shaper | None:
    """The conversion as measured on greys and primaries, if other colours bear that out."""
    if b"GRAY" in (profile[16:20], target[16:20]):
        return None
    linear = profiles.rgb_profile(profiles.PROPHOTO, profiles.LINEAR)
    greys = np.linspace(0, 1, 65536, dtype=np.float32).repeat(3).reshape(1, -1, 3)
    before, after = (
        transform(np.eye(3, dtype="f4")[None], p, linear)[0].T for p in (profile, target)
    )
    shaper = _Shaper(
        transform(greys, profile, linear)[0, :, 1].copy(),
        np.linalg.pinv(after) @ before,
        from_unit(transform(greys**2, linear, target), np.dtype(np.uint16), (0, 65535))[
            0, :, 1
        ].copy(),
    )
    probe = _probe(profile, (0.2, 0.4, 0.6, 0.8))
    found = shaper.convert(np.rint(probe * 65535).astype(np.uint16)) / 65535
    is_true = np.abs(found - np.clip(transform(probe, profile, target), 0, 1)).max() < _SHAPER_ERROR
    return shaper if is_true else None


def in_one_space(
    sources: Sequence[Source], data_range: Range | None
) -> tuple[list[Source], tuple[str, ...]]:
    """The sources in a colour space that holds the colours of them all, and what to tell the user.

    A file in colour that names no space is taken for sRGB. Arrays, bands, and grey without a
    profile, which may be a sensor's counts, stay as they are.
    """
    files = [s for s in sources if isinstance(s, FileSource) and _is_picture(s)]
    if len({file.metadata.hdr for file in files if file.header.channels == 3}) > 1:
        name = next(file.name for file in files if file.metadata.hdr)
        return list(sources), (
            f"{name} is HDR, and is fused with sources that are coded otherwise; "
            "for true tones, export them all alike",
        )
    named = {file: _profile(file) for file in files}
    srgb = profiles.rgb_profile()
    alike = _first_alike([p for p in dict.fromkeys([srgb, *named.values()]) if p])
    spaces = {
        file: alike[profile or srgb]
        for file, profile in named.items()
        if profile or file.header.channels == 3
    }
    if len(set(spaces.values())) < 2:
        return list(sources), ()
    colored = {file for file in spaces if Cached(file).findings(with_preview=True).colored}
    spaces = {file: space for file, space in spaces.items() if named[file] or file in colored}
    if len(set(spaces.values())) < 2:
        return list(sources), ()
    leading = [file for file in spaces if file in colored] or list(spaces)
    # Eight bits converted to another curve would lose levels that the result can hold.
    deepens = not data_range and any(file.header.dtype.itemsize > 1 for file in spaces)
    candidates = [space for space, _ in Counter(spaces[file] for file in leading).most_common()]
    target = _holding_all(candidates) if colored else candidates[0]
    converted: dict[Source, Source] = {
        file: ConvertedSource(
            file,
            (space, target),
            np.dtype(np.uint16) if deepens and file.header.dtype == np.uint8 else file.header.dtype,
            data_range,
            is_grey=file not in colored,
        )
        for file, space in spaces.items()
        if space != target
    }
    first, *others = converted
    which = first.name + (f" and {len(others)} more" if others else "")
    note = f"the sources differ in colour space: converted {which} to {profiles.name_of(target)}"
    return [converted.get(source, source) for source in sources], (Note(note),)


def converted_to(file: FileSource, target: bytes) -> FileSource:
    """A file with an RGB profile, in the space of `target`, or without one in sRGB."""
    own, target = file.metadata.icc, target or profiles.rgb_profile()
    if not _is_picture(file) or _first_alike([target, own])[own] == target:
        return file
    return ConvertedSource(file, (own, target), file.header.dtype, None, is_grey=False)


def _is_picture(file: FileSource) -> bool:
    header = file.header
    has_white = header.dtype.kind == "f" or header.dtype in (np.uint8, np.uint16)
    return header.channels in (1, 3) and has_white and not header.partial


def _profile(file: FileSource) -> bytes:
    """The profile for what a file says of its colours, or no bytes."""
    chunks = dict(file.metadata.png_color)
    icc = file.metadata.icc_for(file.header.channels)
    if icc or file.header.channels == 1 or {b"sRGB", b"cICP"} & set(chunks):
        return icc
    gamut, curve = profiles.SRGB, profiles.SRGB_CURVE
    if (gamma := int.from_bytes(chunks.get(b"gAMA", b"")[:4])) and gamma not in _PNG_SRGB_GAMMAS:
        curve = profiles.Curve(_PNG_UNIT / gamma)
    with suppress(struct.error, ZeroDivisionError, np.linalg.LinAlgError):
        points = tuple(n / _PNG_UNIT for n in struct.unpack(">8I", chunks.get(b"cHRM", b"")))
        if not np.allclose(points, gamut.white + gamut.primaries, atol=1e-3):
            own = profiles.Gamut("the primaries of " + file.path.name, points[2:], points[:2])
            return profiles.rgb_profile(own, profiles.Curve(_PNG_UNIT / gamma) if gamma else curve)
    return b"" if curve == profiles.SRGB_CURVE else profiles.rgb_profile(gamut, curve)


def _probe(profile: bytes, levels: Sequence[float]) -> Array:
    """One row of pixels with every mixture of `levels`."""
    channels = 1 if profile[16:20] == b"GRAY" else 3
    return np.array([list(product(levels, repeat=channels))], np.float32)


def _first_alike(found: Sequence[bytes]) -> dict[bytes, bytes]:
    """For each profile, the first that gives the same colours; for a broken one, the very first."""
    alike: dict[bytes, bytes] = {}
    for profile in found:
        # Near black, a steep curve would magnify the profiles' rounding.
        probe = _probe(profile, (0.15, 0.3, 0.6, 0.9))
        try:
            alike[profile] = next(
                (
                    other
                    for other in dict.fromkeys(alike.values())
                    if np.abs(transform(probe, profile, other) - probe).max() < _SAME_VALUE
                ),
                profile,
            )
        except imagecodecs.CmsError:
            alike[profile] = found[0]
    return alike


def _holding_all(spaces: Sequence[bytes]) -> bytes:
    """The first of `spaces` that holds the colours of all, or else a wider space that does."""
    linear = profiles.rgb_profile(profiles.PROPHOTO, profiles.LINEAR)

    def holds(target: bytes, space: bytes) -> bool:
        probe = _probe(space, (0, 0.5, 1))
        with suppress(imagecodecs.CmsError):
            kept = transform(np.clip(transform(probe, space, target), 0, 1), target, linear)
            return bool(np.abs(kept - transform(probe, space, linear)).max() < _SAME_LIGHT)
        return False

    candidates = [*spaces, *(profiles.rgb_profile(*wide) for wide in _WIDE_SPACES)]
    return next((c for c in candidates if all(holds(c, s) for s in spaces)), candidates[-1])
