"""Image files: finding them, reading them lazily, and writing them with their metadata."""

from pixmeld.io.arrays import require_list
from pixmeld.io.atomic import atomic_output, own_outputs
from pixmeld.io.folders import list_images, natural_key
from pixmeld.io.geo import is_georeferenced, require_same_grid
from pixmeld.io.reading import open_image, open_sources, read
from pixmeld.io.writing import check_output, mark_no_data, write

__all__ = [
    "atomic_output",
    "check_output",
    "is_georeferenced",
    "list_images",
    "mark_no_data",
    "natural_key",
    "open_image",
    "open_sources",
    "own_outputs",
    "read",
    "require_list",
    "require_same_grid",
    "write",
]
