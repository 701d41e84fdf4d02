"""Writing an image."""

import os
from collections.abc import Sequence
from pathlib import Path

import cv2

from pixmeld.core.arrays import Array
from pixmeld.core.errors import PixmeldError
from pixmeld.core.source import Header, Source
from pixmeld.io.atomic import atomic_output


def check_output(
    path: str | os.PathLike[str], sources: Sequence[Source] = (), header: Header | None = None
) -> None:
    if any(s.path and s.path.resolve() == Path(path).resolve() for s in sources):
        raise PixmeldError(f"{path} is also a source")


def write(
    path: str | os.PathLike[str], image: Array, *, like: object = None, quality: int | None = None
) -> None:
    if image.ndim == 3 and image.shape[2] in (3, 4):
        image = image[..., [2, 1, 0, 3][: image.shape[2]]]
    with atomic_output(path) as temporary:
        cv2.imwrite(str(temporary), image)
