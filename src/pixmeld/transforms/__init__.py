"""Multiscale transforms, for those who build their own methods.

Each is loaded on first use, so that a fusion pays only for the one that it needs.
"""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import lazy_loader

from pixmeld.core.bands import Bands
from pixmeld.transforms.base import Transform, TransformPlan

if TYPE_CHECKING:
    from pixmeld.transforms.contourlet import Contourlet as Contourlet
    from pixmeld.transforms.curvelet import Curvelet as Curvelet
    from pixmeld.transforms.dtcwt import Dtcwt as Dtcwt
    from pixmeld.transforms.dwt import Dwt as Dwt
    from pixmeld.transforms.nsct import Nsct as Nsct
    from pixmeld.transforms.pyramid import ContrastPyramid as ContrastPyramid
    from pixmeld.transforms.pyramid import LaplacianPyramid as LaplacianPyramid

__getattr__, _, __all__ = lazy_loader.attach(
    __name__,
    submod_attrs={
        "contourlet": ["Contourlet"],
        "curvelet": ["Curvelet"],
        "dtcwt": ["Dtcwt"],
        "dwt": ["Dwt"],
        "nsct": ["Nsct"],
        "pyramid": ["ContrastPyramid", "LaplacianPyramid"],
    },
)
__all__ += ["Bands", "Transform", "TransformPlan"]

_CLASS_NAMES = {
    "laplacian-pyramid": "LaplacianPyramid",
    "contrast-pyramid": "ContrastPyramid",
    "dwt": "Dwt",
    "dtcwt": "Dtcwt",
    "curvelet": "Curvelet",
    "contourlet": "Contourlet",
    "nsct": "Nsct",
}


class _Registry(Mapping[str, type[Transform]]):
    def __getitem__(self, name: str) -> type[Transform]:
        found: type[Transform] = __getattr__(_CLASS_NAMES[name])
        return found

    def __iter__(self) -> Iterator[str]:
        return iter(_CLASS_NAMES)

    def __len__(self) -> int:
        return len(_CLASS_NAMES)


BY_NAME: Mapping[str, type[Transform]] = _Registry()
"""Each transform's class, by its name in a method string. Listing the names imports nothing."""


def __dir__() -> list[str]:
    return list(__all__)
