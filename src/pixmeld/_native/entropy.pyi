from pixmeld.core.arrays import Array, Floats

def window_entropy(
    choice: Array | None,
    flat: float,
    fields: Floats,
    window: int,
    stride: int,
    out: Floats,
    top: int,
    bottom: int,
    /,
) -> None: ...
def window_energy(
    fields: Floats, window: int, stride: int, out: Floats, top: int, bottom: int, /
) -> None: ...
