from pixmeld.core.arrays import Array, Floats

def measure(
    pixels: Array,
    levels: tuple[float, float, float, float],
    flicker: Floats,
    weights: Floats,
    detail: Floats,
    luma: Floats,
    top: int,
    bottom: int,
    /,
) -> None: ...
def rate(
    detail: Floats,
    luma: Floats,
    wider: Floats,
    bias: Floats,
    power: float,
    darkness: float,
    toe: float,
    out: Floats,
    top: int,
    bottom: int,
    /,
) -> None: ...
def blend(
    pixels: Array,
    levels: tuple[float, float, float, float],
    flicker: Floats,
    weights: Floats,
    rating: Floats,
    trimmed_luma: Floats,
    coverage: Array | None,
    index: int,
    log_total: Floats,
    depth: Floats | None,
    image: Floats,
    top: int,
    bottom: int,
    /,
) -> None: ...
def blend_both(pixels: Array, levels: tuple[float, float, float, float], flicker: Floats, weights: Floats, rating: Floats, log_total: Floats, plain: Floats, smooth: Floats, top: int, bottom: int, /) -> None: ...
