from pixmeld.core.arrays import Floats

def blend(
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
