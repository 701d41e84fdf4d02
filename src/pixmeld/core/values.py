"""The value conventions: what range a type spans, and the way to and from the working scale."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from pixmeld._native import pixels as kernels
from pixmeld.core.arrays import Array, Floats
from pixmeld.core.errors import UsageError
from pixmeld.core.threads import over_strips

Range = tuple[float, float]
DataRange = float | tuple[float, float] | None
"""The value of white, or those of black and white."""

UNIT: Range = (0.0, 1.0)
KERNEL_TYPES = (np.dtype(np.uint8), np.dtype(np.uint16), np.dtype(np.float32))


def type_range(dtype: np.dtype[Any]) -> Range | None:
    """The range of a type, or `None` if the data must tell.

    Integers of 32 and 64 bits count as floats: no picture fills them, and float32 arithmetic
    would round one that does not to nothing.
    """
    if dtype.kind == "b":
        return UNIT
    if dtype.kind == "f" or dtype.itemsize > 2:
        return None
    return float(np.iinfo(dtype).min), float(np.iinfo(dtype).max)


def parse_range(data_range: DataRange) -> Range | None:
    if data_range is None:
        return None
    try:
        low, high = map(float, data_range if np.ndim(data_range) else (0, data_range))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        low = high = math.nan
    if not (low < high and math.isfinite(high - low)):
        raise UsageError(
            f"data_range must be a positive number or a rising (low, high), not {data_range!r}"
        )
    return low, high


def extremes(pixels: Array) -> tuple[Range, bool]:
    """The least and greatest finite values (inf, -inf if none), and whether all are finite."""
    if pixels.dtype == np.float32 and pixels.flags.c_contiguous and pixels.flags.aligned:
        found = [v for pair in over_strips(kernels.extremes, pixels.shape, pixels) for v in pair]
    else:
        found = [float(pixels.min()), float(pixels.max())]
    if all(map(math.isfinite, found)):
        return (min(found), max(found)), True
    finite = np.isfinite(pixels)
    low = pixels.min(where=finite, initial=np.inf)
    return (float(low), float(pixels.max(where=finite, initial=-np.inf))), False


def common_range(found: Iterable[Range]) -> Range:
    """0..1 if all values lie there, otherwise the range that they share."""
    lows, highs = zip(*found, strict=True)
    low, high = min(lows), max(highs)
    if low >= 0 and high <= 1:
        return UNIT
    return (low, high) if low < high else (min(low, 0.0), max(high, 0.0))


def value_ranges(
    dtypes: Sequence[np.dtype[Any]], found: Sequence[Range], given: Range | None
) -> list[Range]:
    """The stored values of black and white in each of several images that belong together.

    That is `given`, or else the range of the image's type. The images whose type has none share
    one range, from their extremes in `found`.
    """
    fixed = [given or type_range(dtype) for dtype in dtypes]
    free = [own for own, known in zip(found, fixed, strict=True) if known is None]
    return [known or common_range(free) for known in fixed]


def widest_type(dtypes: Iterable[np.dtype[Any]]) -> np.dtype[Any]:
    """Floats count as wider than integers; signed and unsigned together widen to hold both."""
    types = list(dtypes)
    floats = [dtype for dtype in types if dtype.kind == "f"]
    if floats and all(type_range(dtype) for dtype in types if dtype.kind != "f"):
        return np.result_type(*floats)
    return np.result_type(*types)


def to_unit(pixels: Array, span: Range) -> Floats:
    """A float32 copy in which `span` is 0..1."""
    exact = np.float32 if pixels.dtype.itemsize <= 2 and pixels.dtype.kind != "f" else np.float64
    # Halved first, since the width of a float64 range can overflow.
    scaled = np.multiply(pixels, 0.5, dtype=exact, order="C")
    scaled -= span[0] / 2
    scaled /= span[1] / 2 - span[0] / 2
    return scaled.astype(np.float32, copy=False)


def to_opacity(alpha: Array) -> Floats:
    """An alpha channel on 0..1. In a type without a range, 1 and above are opaque."""
    span = type_range(alpha.dtype)
    return to_unit(alpha, span) if span else np.fmin(np.fmax(alpha, 0), 1).astype(np.float32)


def kernels_store(dtype: np.dtype[Any], span: Range) -> bool:
    """Whether kernels can write this type and range directly."""
    return dtype in KERNEL_TYPES and span == (type_range(dtype) or UNIT)


def from_unit(image: Floats, dtype: np.dtype[Any], span: Range) -> Array:
    """A new array of `dtype` from height × width × channels on 0..1, rounded and clipped."""
    if kernels_store(dtype, span):
        out = np.empty(image.shape, dtype)
        over_strips(kernels.store, image.shape, image, out)
        return out
    share = np.clip(image, 0, 1).astype(np.float64, order="C")
    values: Array = span[0] * (1 - share) + span[1] * share
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        # The greatest 64-bit integer rounds up as a float.
        highest = np.nextafter(float(limits.max), 0) if dtype.itemsize == 8 else limits.max
        values = np.clip(np.rint(values), limits.min, highest)
    return values >= 0.5 if dtype.kind == "b" else values.astype(dtype)
