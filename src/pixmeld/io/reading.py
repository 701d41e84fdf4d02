"""Paths and arrays become sources here."""

import glob
import os
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from pixmeld.core.arrays import Array
from pixmeld.core.errors import PixmeldError
from pixmeld.core.source import ArraySource, Source
from pixmeld.io.folders import list_images, natural_key


def read(path: str | os.PathLike[str]) -> Array:
    pixels = cv2.imread(os.fspath(path), cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR)
    if pixels is None:
        raise PixmeldError(f"{path} is not an image")
    return np.ascontiguousarray(pixels[..., ::-1]) if pixels.ndim == 3 else pixels


def open_image(image: object, name: str = "the image", *, alpha: bool = True) -> Source:
    if isinstance(image, Source):
        return image
    if not isinstance(image, str | os.PathLike):
        return ArraySource(image, name, alpha=alpha)
    source = ArraySource(read(image), str(image))
    source.path = Path(image)
    return source


def open_sources(inputs: Any, *, alpha: bool = True) -> list[Source]:
    items: list[object] = []
    for item in [inputs] if isinstance(inputs, str | os.PathLike) else inputs:
        if not isinstance(item, str | os.PathLike) or Path(item).is_file():
            items.append(item)
        elif Path(item).is_dir():
            items += list_images(item)
        else:
            items += sorted(glob.glob(str(item)), key=natural_key) or [item]  # noqa: PTH207
    return [open_image(item, f"source {i}", alpha=alpha) for i, item in enumerate(items, 1)]
