from collections.abc import Sequence

from pixmeld.core.arrays import Array, Floats

def blend(
    fine: Floats,
    coarse: Floats,
    coarse_out: Floats,
    brightness_power: int,
    gain: float,
    sum_share: float,
    cold: Array | None,
    rival: Floats | None,
    out: Floats,
    top: int,
    bottom: int,
    /,
) -> None: ...
def raise_cold(
    planes: Floats,
    index: int,
    rival: Floats | None,
    coverage: Array | None,
    settings: Sequence[float],
    first: bool,
    mask: Array,
    top: int,
    bottom: int,
    /,
) -> None: ...
def target_lift(
    image: Floats,
    thermal: Floats,
    surround: Floats,
    brightening: Floats,
    settings: Sequence[float],
    out: Floats,
    top: int,
    bottom: int,
    /,
) -> None: ...
