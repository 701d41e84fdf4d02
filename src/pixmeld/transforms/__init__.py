"""Multiscale transforms, for those who build their own methods.

Each is loaded on first use, so that a fusion pays only for the one that it needs.
"""

import importlib
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from pixmeld.core.bands import Bands
from pixmeld.transforms.base import Transform, TransformPlan

if TYPE_CHECKING:
    from pixmeld.transforms.contourlet import Contourlet as Contourlet
    from pixmeld.transforms.curvelet import Curvelet as Curvelet
    from pixmeld.transforms.dtcwt import Dtcwt as Dtcwt
    from pixmeld.transforms.dwt import Dwt as Dwt
    from pixmeld.transforms.pyramid import ContrastPyramid as ContrastPyramid
    from pixmeld.transforms.pyramid import LaplacianPyramid as LaplacianPyramid

# Name in a method string: module and class.
_HOMES = {
    "laplacian-pyramid": ("pyramid", "LaplacianPyramid"),
    "contrast-pyramid": ("pyramid", "ContrastPyramid"),
    "dwt": ("dwt", "Dwt"),
    "dtcwt": ("dtcwt", "Dtcwt"),
    "curvelet": ("curvelet", "Curvelet"),
    "contourlet": ("contourlet", "Contourlet"),
}

__all__ = ["Bands", "Transform", "TransformPlan"]
__all__ += [title for _, title in _HOMES.values()]


class _Registry(Mapping[str, type[Transform]]):
    def __getitem__(self, name: str) -> type[Transform]:
        module, title = _HOMES[name]
        found: type[Transform] = getattr(importlib.import_module(f"{__name__}.{module}"), title)
        return found

    def __iter__(self) -> Iterator[str]:
        return iter(_HOMES)

    def __len__(self) -> int:
        return len(_HOMES)


BY_NAME: Mapping[str, type[Transform]] = _Registry()


def __getattr__(wanted: str) -> type[Transform]:
    for name, (_, title) in _HOMES.items():
        if title == wanted:
            return BY_NAME[name]
    raise AttributeError(f"module {__name__!r} has no attribute {wanted!r}")


def __dir__() -> list[str]:
    return __all__
