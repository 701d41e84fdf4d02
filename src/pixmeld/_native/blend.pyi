from pixmeld.core.arrays import Array, Floats

def quality(
    pixels: Array, gain: float, offset: float, luma: Floats, out: Floats, top: int, bottom: int, /
) -> None: ...
def add_weighted(
    fine: Floats, coarse: Floats, weight: Floats, first: bool, sum: Floats, top: int, bottom: int, /
) -> None: ...
