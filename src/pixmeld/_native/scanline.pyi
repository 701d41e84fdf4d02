from collections.abc import Sequence

from pixmeld.core.arrays import Array

def warp(
    pixels: Array,
    origin: Sequence[int],
    matrix: Sequence[float],
    cubics: Sequence[Sequence[float]],
    out: Array,
    start: Sequence[int],
    top: int,
    bottom: int,
    /,
) -> None: ...
