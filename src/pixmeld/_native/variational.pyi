from pixmeld.core.arrays import Floats

def descend(
    image: Floats,
    pull: Floats,
    variation: float,
    fidelity: float,
    softening: float,
    steps: int,
    out: Floats,
    top: int,
    bottom: int,
    /,
) -> None: ...
