from pixmeld.core.arrays import Array, Floats

def energy(band: Floats, window: int, out: Floats, top: int, bottom: int, /) -> None: ...
def take(
    activity: Floats, band: Floats, best: Floats, kept: Floats, top: int, bottom: int, /
) -> None: ...
def rank(
    activity: Floats, index: int, best: Floats, winners: Array, top: int, bottom: int, /
) -> None: ...
def match(
    joint: Floats,
    total: Floats,
    sum: Floats,
    count: int,
    threshold: float,
    kept: Floats,
    top: int,
    bottom: int,
    /,
) -> None: ...
def match_pair(
    a: Floats, b: Floats, threshold: float, out: Floats, top: int, bottom: int, /
) -> None: ...
def vote(winners: Array, count: int, window: int, out: Array, top: int, bottom: int, /) -> None: ...
def follow(
    chosen: Array, source: int, band: Floats, kept: Floats, top: int, bottom: int, /
) -> None: ...
