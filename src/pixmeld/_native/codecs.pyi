from pixmeld.core.arrays import Array

def walk_scan(
    data: Array,
    start: int,
    tables: Array,
    blocks: Array,
    units: int,
    interval: int,
    first: int,
    last: int,
    refines: bool,
    known: Array | None,
    /,
) -> tuple[int, int, bool]: ...
