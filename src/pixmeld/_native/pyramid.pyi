from pixmeld.core.arrays import Floats

def reduce(image: Floats, out: Floats, top: int, bottom: int, /) -> None: ...
def split(
    image: Floats, coarse: Floats, floor: float, out: Floats, top: int, bottom: int, /
) -> None: ...
def merge(
    detail: Floats, coarse: Floats, floor: float, out: Floats, top: int, bottom: int, /
) -> None: ...
def fuse_pair(
    a: Floats,
    coarse_a: Floats,
    b: Floats,
    coarse_b: Floats,
    coarse_out: Floats,
    floor: float,
    window: int,
    threshold: float,
    clip: bool,
    out: Floats,
    top: int,
    bottom: int,
    /,
) -> None: ...
