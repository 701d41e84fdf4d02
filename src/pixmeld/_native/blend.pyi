from pixmeld.core.arrays import Array, Floats

def halve(
    pixels: Array, gain: float, offset: float, out: Floats, top: int, bottom: int, /
) -> None: ...
def quality(
    planes: Floats, luma_weights: Floats, out: Floats, top: int, bottom: int, /
) -> None: ...
def add_weighted(
    fine: Floats, coarse: Floats, weight: Floats, first: bool, sum: Floats, top: int, bottom: int, /
) -> None: ...
def add_finest(
    pixels: Array,
    gain: float,
    offset: float,
    coarse: Floats,
    coarse_weight: Floats,
    first: bool,
    sums: Floats,
    top: int,
    bottom: int,
    /,
) -> None: ...
def merge_softly(
    coarse: Floats, coarse_knee: Floats, image: Floats, top: int, bottom: int, /
) -> None: ...
