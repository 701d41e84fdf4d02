from collections.abc import Sequence

from pixmeld.core.arrays import Array, Floats

def reduce(
    pan: Floats,
    ratio: Sequence[float],
    offset: Sequence[float],
    sigma: Sequence[float],
    out: Floats,
    top: int,
    bottom: int,
    /,
) -> None: ...
def inject(
    base: Floats,
    gain: Floats,
    knee: Floats | None,
    pan: Floats,
    ratio: Sequence[float],
    offset: Sequence[float],
    out: Array,
    band: int,
    top: int,
    bottom: int,
    /,
) -> None: ...
