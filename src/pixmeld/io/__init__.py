"""Image files: finding them, reading them lazily, and writing them with their metadata."""

from pixmeld.io.atomic import atomic_output
from pixmeld.io.folders import list_images, natural_key
from pixmeld.io.reading import open_image, open_sources, read
from pixmeld.io.writing import check_output, write

__all__ = [
    "atomic_output",
    "check_output",
    "list_images",
    "natural_key",
    "open_image",
    "open_sources",
    "read",
    "write",
]
