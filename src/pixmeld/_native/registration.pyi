from collections.abc import Sequence

from pixmeld.core.arrays import Array, Floats

def warp(
    padded: Floats,
    origin: Sequence[int],
    matrix: Sequence[float],
    weights: Floats,
    out: Array,
    start: Sequence[int],
    /,
) -> None: ...
def cover(
    matrix: Sequence[float],
    edges: Sequence[float],
    slopes: Sequence[float],
    out: Array,
    start: Sequence[int],
    top: int,
    bottom: int,
    /,
) -> None: ...
def moments(a: Floats, b: Floats, side: int, out: Floats, /) -> None: ...
