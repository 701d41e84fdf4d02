"""A caller's arrays, and the slips that would turn into a wrong picture in silence."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

from pixmeld.core.errors import PixmeldError, UsageError
from pixmeld.core.messages import reporter
from pixmeld.core.source import ArraySource, Source

# Pillow's modes whose arrays hold indices or other colours than grey or RGB.
_FOREIGN_MODES = ("P", "PA", "CMYK", "YCbCr", "LAB", "HSV")
_MOST_CHANNELS = 4
_MANY_BANDS = 32
# What xarray's dimensions are commonly called, in lower case.
_SPATIAL_NAMES = {"y", "x", "row", "col", "column", "lat", "lon", "latitude", "longitude"}
_SPATIAL_NAMES |= {"height", "width"}
_CHANNEL_NAMES = {"band", "bands", "channel", "channels", "c", "rgb", "rgba", "wavelength"}


def require_list(inputs: object) -> None:
    """Refuse one image in place of several, whose rows would be fused with each other."""
    shape = getattr(inputs, "shape", None)
    is_image = isinstance(shape, tuple) and (
        len(shape) < 3
        or (
            len(shape) == 3
            and shape[2] <= _MOST_CHANNELS < shape[0]
            and _named_axis(inputs, stacked=True) is None
        )
    )
    if is_image or isinstance(inputs, bytes) or not isinstance(inputs, Iterable | os.PathLike):
        raise UsageError("give the sources as a list of arrays or paths, as in [a, b]")


def has_dask_arrays(inputs: object) -> bool:
    """Whether `inputs` is a Dask array of stacked sources, or a list with a Dask array in it."""
    items = inputs if isinstance(inputs, list | tuple) else [inputs]
    # Asked of the objects, since importing Dask takes longer than most fusions.
    return any(hasattr(item, "__dask_graph__") and hasattr(item, "chunksize") for item in items)


def unstacked(inputs: Iterable[Any]) -> list[Any]:
    """The items of `inputs`. Those with xarray's named dimensions come in one order of axes."""
    if axis := _named_axis(inputs, stacked=True):
        labelled: Any = inputs
        inputs = labelled.transpose(labelled.dims[axis], ...)
    items = list(inputs)
    order = next(filter(None, map(_dimensions, items)), ())
    return [
        item.transpose(*order) if order and set(_dimensions(item)) == set(order) else item
        for item in items
    ]


def open_array(image: object, name: str, *, alpha: bool, channel_axis: int | None) -> Source:
    """An array as a source. Without `channel_axis`, its named dimensions tell, if it has any."""
    if hasattr(image, "getbands") and (mode := getattr(image, "mode", "")) in _FOREIGN_MODES:
        raise PixmeldError(f"{name} is a Pillow image in mode {mode}; convert it to RGB first")
    axis = _named_axis(image, stacked=False) if channel_axis is None else channel_axis
    source = ArraySource(image, name, alpha=alpha, channel_axis=axis)
    (height, width), bands = source.header.shape, source.header.channels
    if axis is None and height <= _MOST_CHANNELS and min(width, bands) >= _MANY_BANDS:
        reporter()(
            f"{name} is taken as {width}×{height} pixels of {bands} bands; "
            "if its channels come first, give channel_axis=0"
        )
    return source


def _dimensions(array: object) -> Sequence[object]:
    names = getattr(array, "dims", ())
    return names if isinstance(names, tuple) else ()


def _named_axis(array: object, *, stacked: bool) -> int | None:
    """By the dimensions' names, the axis of the channels, or with `stacked` that of the sources."""
    names = [str(name).lower() for name in _dimensions(array)]
    channels = [axis for axis, name in enumerate(names) if name in _CHANNEL_NAMES]
    others = [axis for axis, name in enumerate(names) if name not in _SPATIAL_NAMES]
    if len(names) - len(others) != 2:
        return channels[0] if channels and not stacked else None
    return min(others, key=channels.__contains__, default=None)
