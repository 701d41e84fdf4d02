from pixmeld.core.arrays import Array, Floats

def measure(
    pixels: Array,
    levels: tuple[float, float, float, float, float],
    flicker: Floats,
    halve: bool,
    detail: Floats,
    grey: Floats,
    spots: Array | None,
    top: int,
    bottom: int,
    /,
) -> None: ...
def rate(
    detail: Floats,
    grey: Floats,
    wider: Floats,
    bias: Floats,
    darkness: Floats,
    darkest: Floats,
    power: float,
    toe: float,
    brightest: float,
    out: Floats,
    top: int,
    bottom: int,
    /,
) -> None: ...
def blend(
    pixels: Array,
    levels: tuple[float, float, float, float, float],
    flicker: Floats,
    rating: Floats,
    spots: Array | None,
    coverage: Array | None,
    log_total: Floats,
    image: Floats,
    top: int,
    bottom: int,
    /,
) -> None: ...
def blend_both(
    pixels: Array,
    levels: tuple[float, float, float, float, float],
    flicker: Floats,
    rating: Floats,
    log_total: Floats,
    plain: Floats,
    smooth: Floats,
    top: int,
    bottom: int,
    /,
) -> None: ...
