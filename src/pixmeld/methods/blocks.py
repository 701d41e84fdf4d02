"""NumPy formulas run on a few rows at a time, so that their temporaries stay in the cache."""

from collections.abc import Callable, Sequence

from pixmeld.core.arrays import Array
from pixmeld.core.threads import parallel_map

_BLOCK_VALUES = 1 << 16


def map_blocks(
    formula: Callable[..., Array], inputs: Sequence[Array], out: Array, margin: int = 0
) -> Array:
    """Set `out` to `formula(*inputs)`, which looks at most `margin` rows away, and return it.

    The last two axes of every array are the rows and columns of one image.
    """
    rows, columns = out.shape[-2:]
    step = max(_BLOCK_VALUES // columns, 8 * margin, 1)

    def run(top: int) -> None:
        first = max(top - margin, 0)
        result = formula(*(array[..., first : top + step + margin, :] for array in inputs))
        out[..., top : top + step, :] = result[..., top - first : top - first + step, :]

    parallel_map(run, range(0, rows, step))
    return out
