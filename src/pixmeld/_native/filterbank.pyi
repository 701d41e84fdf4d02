from pixmeld.core.arrays import Floats

def analyse(
    image: Floats,
    taps: Floats,
    step: int,
    start: int,
    multiple: int,
    lowpass: Floats,
    details: list[Floats],
    top: int,
    bottom: int,
    /,
) -> None: ...
def synthesise(
    lowpass: Floats,
    details: list[Floats],
    taps: Floats,
    step: int,
    start: int,
    out: Floats,
    top: int,
    bottom: int,
    /,
) -> None: ...
