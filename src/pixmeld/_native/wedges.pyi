from pixmeld.core.arrays import Array, Floats

def gather(
    spectrum: Floats, sources: Array, places: Array, weights: Floats, band: Floats, /
) -> None: ...
def scatter(
    spectrum: Floats, sources: Array, places: Array, weights: Floats, band: Floats, /
) -> None: ...
