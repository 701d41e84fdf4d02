"""A caller's arrays, and the slips that would turn into a wrong picture in silence."""

import os
from collections.abc import Iterable

from pixmeld.core.errors import PixmeldError, UsageError
from pixmeld.core.messages import reporter
from pixmeld.core.source import ArraySource, Source

# Pillow's modes whose arrays hold indices or other colours than grey or RGB.
_FOREIGN_MODES = ("P", "PA", "CMYK", "YCbCr", "LAB", "HSV")
_MOST_CHANNELS = 4
_MANY_BANDS = 32


def require_list(inputs: object) -> None:
    """Refuse one image in place of several, whose rows would be fused with each other."""
    shape = getattr(inputs, "shape", None)
    is_image = isinstance(shape, tuple) and (
        len(shape) < 3 or (len(shape) == 3 and shape[2] <= _MOST_CHANNELS < shape[0])
    )
    if is_image or isinstance(inputs, bytes) or not isinstance(inputs, Iterable | os.PathLike):
        raise UsageError("give the sources as a list of arrays or paths, as in [a, b]")


def open_array(image: object, name: str, *, alpha: bool) -> Source:
    if hasattr(image, "getbands") and (mode := getattr(image, "mode", "")) in _FOREIGN_MODES:
        raise PixmeldError(f"{name} is a Pillow image in mode {mode}; convert it to RGB first")
    source = ArraySource(image, name, alpha=alpha)
    (height, width), bands = source.header.shape, source.header.channels
    if height <= _MOST_CHANNELS and min(width, bands) >= _MANY_BANDS:
        reporter()(
            f"{name} is taken as {width}×{height} pixels of {bands} bands; "
            "if its channels come first, move them last"
        )
    return source
