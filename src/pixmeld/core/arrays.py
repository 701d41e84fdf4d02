"""Array types, and buffers that a plan keeps between calls."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]
Floats = NDArray[np.float32]
Shape = tuple[int, int]
"""Height and width."""
Window = tuple[slice, slice]
"""Rows and columns, each with an explicit start and stop."""

GREY_LEVEL = 1 / 255
"""One step of the papers' 0..255 scale, on the working scale of 0..1."""


class Buffers:
    """Scratch arrays by name, allocated on first use. Their contents are not initialised."""

    def __init__(self) -> None:
        self._arrays: dict[Hashable, Array] = {}

    def get(self, key: Hashable, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Array:
        array = self._arrays.get(key)
        if array is None or array.shape != shape or array.dtype != dtype:
            array = self._arrays[key] = np.empty(shape, dtype)
        return array

    def copy(self, key: Hashable, array: Array) -> Array:
        kept = self.get(key, array.shape, array.dtype)
        kept[...] = array
        return kept


def whole_window(shape: Shape) -> Window:
    """The window that covers an image of `shape`."""
    return slice(0, shape[0]), slice(0, shape[1])


def window_shape(window: Window) -> Shape:
    """The height and width of a window."""
    rows, columns = window
    return rows.stop - rows.start, columns.stop - columns.start


def window_within(inner: Window, outer: Window) -> Window:
    """`inner` counted from the corner of `outer`."""
    rows, columns = (
        slice(i.start - o.start, i.stop - o.start) for i, o in zip(inner, outer, strict=True)
    )
    return rows, columns


def round_up(value: int, multiple: int) -> int:
    return -(-value // multiple) * multiple


def size_text(shape: tuple[int, ...]) -> str:
    """Width by height, as people write sizes."""
    return f"{shape[1]}×{shape[0]}"


def quantile(values: Array, share: float = 0.5, axis: int = 0) -> Array:
    """As NumPy's, which takes longer to import its helpers than a small pair takes to fuse."""
    place = share * (values.shape[axis] - 1)
    low, high = np.moveaxis(np.sort(values, axis), axis, 0)[[math.floor(place), math.ceil(place)]]
    return np.asarray(low + (high - low) * (place % 1))
