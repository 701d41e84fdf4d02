from pixmeld.core.arrays import Array, Floats

def sensors(
    fine: Floats,
    coarse: Floats,
    coarse_out: Floats,
    brightness_power: int,
    gain: float,
    sum_share: float,
    out: Floats,
    top: int,
    bottom: int,
    /,
) -> None: ...
def quality(
    pixels: Array, gain: float, offset: float, luma: Floats, out: Floats, top: int, bottom: int, /
) -> None: ...
def add_weighted(
    fine: Floats, coarse: Floats, weight: Floats, first: bool, sum: Floats, top: int, bottom: int, /
) -> None: ...
