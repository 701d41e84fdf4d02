"""ICC profiles for the colour spaces that files name by a flag or by numbers.

They are built here because Little CMS would date them, so that no two results were alike, and
would give them no name that a user knows.
"""

import struct
from functools import cache
from typing import NamedTuple

import numpy as np

from pixmeld.core.arrays import Array


class Gamut(NamedTuple):
    """The xy chromaticities of an RGB space."""

    name: str
    primaries: tuple[float, ...]
    """Of red, green and blue."""
    white: tuple[float, ...] = (0.3127, 0.3290)


class Curve(NamedTuple):
    """Light from a value v: ((v + offset) / (1 + offset)) ** gamma, or slope * v below `toe`."""

    gamma: float
    offset: float = 0
    slope: float = 0
    toe: float = 0


SRGB = Gamut("sRGB", (0.64, 0.33, 0.30, 0.60, 0.15, 0.06))
ADOBE_RGB = Gamut("Compatible with Adobe RGB (1998)", (0.64, 0.33, 0.21, 0.71, 0.15, 0.06))
DISPLAY_P3 = Gamut("Display P3", (0.68, 0.32, 0.265, 0.69, 0.15, 0.06))
REC_2020 = Gamut("Rec. 2020", (0.708, 0.292, 0.170, 0.797, 0.131, 0.046))
PROPHOTO = Gamut("ProPhoto RGB", (0.7347, 0.2653, 0.1596, 0.8404, 0.0366, 0.0001), (0.3457, 0.3585))
SRGB_CURVE = Curve(2.4, 0.055, 1 / 12.92, 0.04045)
ADOBE_CURVE, PROPHOTO_CURVE, LINEAR = Curve(563 / 256), Curve(1.8), Curve(1, slope=1)

D50 = np.array([0.9642, 1, 0.8249])
"""The XYZ of the white to which ICC profiles and Lab values refer."""
_BRADFORD = np.array(
    [[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]]
)

# By the code points of ITU-T H.273. Viewers show a still with video's curves as if it had sRGB's.
_GAMUTS = {
    5: Gamut("BT.601 (PAL)", (0.64, 0.33, 0.29, 0.60, 0.15, 0.06)),
    6: Gamut("BT.601 (NTSC)", (0.63, 0.34, 0.31, 0.595, 0.155, 0.07)),
    9: REC_2020,
    11: Gamut("DCI-P3", DISPLAY_P3.primaries, (0.314, 0.351)),
    12: DISPLAY_P3,
}
_CURVES = {4: Curve(2.2), 5: Curve(2.8), 8: LINEAR, 17: Curve(2.6)}
HDR_TRANSFERS = {16: "PQ", 18: "HLG"}


def of_code_points(primaries: int, transfer: int) -> bytes:
    """The profile for two code points of ITU-T H.273; no bytes for sRGB and what is unknown."""
    space = _GAMUTS.get(primaries, SRGB), _CURVES.get(transfer, SRGB_CURVE)
    return b"" if space == (SRGB, SRGB_CURVE) else rgb_profile(*space)


def to_xyz(gamut: Gamut) -> Array:
    """The matrix from linear RGB to XYZ, adapted to D50."""
    primaries = np.array([_xyz(*gamut.primaries[i : i + 2]) for i in (0, 2, 4)]).T
    matrix: Array = _adaptation(gamut) @ primaries * np.linalg.solve(primaries, _xyz(*gamut.white))
    return matrix


def _xyz(x: float, y: float) -> Array:
    return np.array([x / y, 1, (1 - x - y) / y])


def _adaptation(gamut: Gamut) -> Array:
    gains = (_BRADFORD @ D50) / (_BRADFORD @ _xyz(*gamut.white))
    return np.linalg.solve(_BRADFORD, gains[:, None] * _BRADFORD)


@cache
def rgb_profile(gamut: Gamut = SRGB, curve: Curve = SRGB_CURVE) -> bytes:
    """A display profile of ICC version 4, by default for sRGB."""

    def numbers(*values: float) -> bytes:
        return np.rint(np.multiply(values, 65536)).astype(">i4").tobytes()

    def text(words: str) -> bytes:
        record = struct.pack(">II4sII", 1, 12, b"enUS", 2 * len(words), 28)
        return b"mluc\0\0\0\0" + record + words.encode("utf-16-be")

    gamma, offset, slope, toe = curve
    tone = b"para\0\0\0\0\0\3\0\0" + numbers(
        gamma, 1 / (1 + offset), offset / (1 + offset), slope, toe
    )
    tags = {
        b"desc": text(gamut.name + ", linear" * (curve == LINEAR)),
        b"cprt": text("No copyright"),
        b"wtpt": b"XYZ \0\0\0\0" + numbers(*D50),
        b"chad": b"sf32\0\0\0\0" + numbers(*_adaptation(gamut).flat),
    }
    for letter, colorant in zip((b"r", b"g", b"b"), to_xyz(gamut).T, strict=True):
        tags |= {letter + b"XYZ": b"XYZ \0\0\0\0" + numbers(*colorant), letter + b"TRC": tone}
    table, body, start = struct.pack(">I", len(tags)), b"", 132 + 12 * len(tags)
    for name, value in tags.items():
        table += struct.pack(">4sII", name, start + len(body), len(value))
        body += value + bytes(-len(value) % 4)
    header = struct.pack(
        ">I4x4s12s6H4s28x",
        start + len(body),
        b"\4\x30",
        b"mntrRGB XYZ ",
        2025,
        1,
        1,
        0,
        0,
        0,
        b"acsp",
    )
    return (header + numbers(*D50)).ljust(128, b"\0") + table + body


def transform(pixels: Array, profile: bytes, target: bytes) -> Array:
    """Height × width × channels of 8 bits or floats, from one profile to another."""
    import imagecodecs

    before, after = ("gray" if p[16:20] == b"GRAY" else "rgb" for p in (profile, target))
    converted = imagecodecs.cms_transform(
        np.ascontiguousarray(pixels[..., 0] if before == "gray" else pixels),
        profile,
        target,
        colorspace=before,
        outcolorspace=after,
        intent=imagecodecs.CMS.INTENT.RELATIVE_COLORIMETRIC,
    )
    return np.atleast_3d(converted)


def name_of(profile: bytes) -> str:
    """What a profile calls itself, for messages."""
    at = profile.find(b"desc", 132)
    start, size = (int.from_bytes(profile[at + i : at + i + 4]) for i in (4, 8))
    tag = profile[start : start + size] if at > 0 else b""
    if tag.startswith(b"mluc"):
        size, start = (int.from_bytes(tag[i : i + 4]) for i in (20, 24))
        name = tag[start : start + size].decode("utf-16-be", "replace")
    else:
        name = tag[12:].decode("latin-1")
    return " ".join(name.partition("\0")[0].split())[:60] or "an unnamed profile"
