"""From the ways that formats store samples to plain grey or RGB."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from pixmeld.core.arrays import Array
from pixmeld.io import profiles
from pixmeld.io.guards import damaged


def unpack_bits(rows: Array, bits: int, width: int) -> Array:
    """`width` samples of `bits` (up to 8) from each row of bytes, highest bits first."""
    if bits == 8:
        return rows[:, :width]
    shifts = np.arange(8 - bits, -1, -bits, dtype=np.uint8)
    samples: Array = (rows[..., None] >> shifts) & np.uint8(2**bits - 1)
    return samples.reshape(len(rows), -1)[:, :width]


def to_eight_bits(samples: Array, white: int) -> Array:
    """Samples from 0 to `white`, scaled and rounded to uint8."""
    return ((samples.astype(np.uint32) * 255 + white // 2) // white).astype(np.uint8)


def simplest_palette(colors: Array) -> Array:
    """A palette of RGB `colors`, cut to one column if all are grey."""
    return colors[:, :1] if (colors == colors[:, :1]).all() else colors


def look_up(palette: Array, indices: Array) -> Array:
    """The colours of `indices` along a new last axis. An index beyond the palette is damage."""
    if indices.max() >= len(palette):
        raise damaged("a pixel lies outside its palette")
    colors: Array = np.take(palette, indices, axis=0)
    return colors


def with_depth(samples: Array, bits: int, new_bits: int) -> Array:
    """Unsigned samples of `bits`, scaled and rounded to `new_bits`. Both are at most 16."""
    if bits == new_bits:
        return samples
    levels = np.rint(np.linspace(0, 2**new_bits - 1, 2**bits))
    return levels.astype(np.uint8 if new_bits <= 8 else np.uint16).take(samples, mode="clip")


def unpremultiply(samples: Array, white: float) -> None:
    """Divide the colours of `samples`, in place, by the alpha that follows them."""
    alpha = samples[..., -1:].astype(np.float32) / white
    colors = samples[..., :-1] / np.where(alpha > 0, alpha, 1)
    samples[..., :-1] = colors if samples.dtype.kind == "f" else np.rint(np.minimum(colors, white))


def lab_to_rgb(lab: Array, dtype: np.dtype[Any]) -> Array:
    """sRGB in the unsigned `dtype`, from CIE L*, a* and b* under D50."""
    root = (lab[..., :1] + 16) / 116 + lab[..., [1, 0, 2]] * np.array([1 / 500, 0, -1 / 200], "f4")
    xyz = np.where(root > 6 / 29, root**3, (root - 4 / 29) * (108 / 841))
    matrix = np.linalg.inv(profiles.to_xyz(profiles.SRGB)) * profiles.D50
    light = np.clip(xyz @ matrix.T.astype(np.float32), 0, 1)
    gamma, offset, slope, toe = profiles.SRGB_CURVE
    rgb = np.where(light < toe * slope, light / slope, (1 + offset) * light ** (1 / gamma) - offset)
    rounded: Array = np.rint(rgb * np.iinfo(dtype).max).astype(dtype)
    return rounded


def cmyk_to_rgb(inks: Array, icc: bytes) -> Array:
    """sRGB from `inks` by the profile `icc`; without one, each ink takes its share of light."""
    if icc[16:20] == b"CMYK":
        import imagecodecs

        with suppress(imagecodecs.CmsError):
            return imagecodecs.cms_transform(
                inks.ravel().reshape(inks.shape),
                icc,
                profiles.rgb_profile(),
                colorspace="cmyk",
                outcolorspace="rgb",
            )
    white = np.iinfo(inks.dtype).max
    light = (white - inks).astype(np.uint32)
    rgb: Array = (light[..., :3] * light[..., 3:] + white // 2) // white
    return rgb.astype(inks.dtype)


def is_no_data(pixels: Array, mark: float) -> Array:
    """Height × width booleans: where `pixels` hold the no-data value `mark`, which may be NaN."""
    marked = np.isnan(pixels) if math.isnan(mark) else pixels == pixels.dtype.type(mark)
    # In unsigned pictures the mark is black or white, which one band of a real colour may be too.
    return np.asarray(marked.all(axis=2) if pixels.dtype.kind == "u" else marked.any(axis=2))


def can_hold(dtype: np.dtype[Any], value: float) -> bool:
    """Whether `dtype` can store `value`: exactly if an integer type, otherwise without overflow."""
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return math.isinf(dtype.type(value)) == math.isinf(value)
    return (
        dtype.kind != "b"
        and value.is_integer()
        and np.iinfo(dtype).min <= value <= np.iinfo(dtype).max
    )
