"""Which of a scene's sources is the thermal one."""

import re

from pixmeld.core.errors import PixmeldError
from pixmeld.core.stack import Stack

_THERMAL_NAME = re.compile(r"(?<![a-z])([lm]w)?ir(?![a-z])|therm|infrared", re.IGNORECASE)


def thermal_candidates(stack: Stack) -> tuple[int, ...]:
    """The indices of the sources that may be thermal: all of them if nothing tells them apart.

    Each clue narrows the choice, unless it would leave none: being grey, having the most bits, a
    telling file name, a telling folder name. The order of the sources is no clue.
    """
    depth = max(source.header.dtype.itemsize for source in stack.sources)
    paths = [source.path for source in stack.sources]
    candidates = tuple(range(len(stack)))
    for clues in (
        [not colored for colored in stack.colored],
        [source.header.dtype.itemsize == depth for source in stack.sources],
        [bool(path and _THERMAL_NAME.search(path.stem)) for path in paths],
        [bool(path and _THERMAL_NAME.search(path.parent.name)) for path in paths],
    ):
        candidates = tuple(index for index in candidates if clues[index]) or candidates
    return candidates


def find_thermal(stack: Stack, example: str = "multimodal:tint=true,thermal=2") -> int:
    """The index of the thermal source.

    Args:
        stack: The sources.
        example: A method string that names the source, for the error if several may be thermal.
    """
    first, *others = thermal_candidates(stack)
    if others:
        raise PixmeldError(
            f"cannot tell which of {', '.join(stack.names)} is the thermal image; "
            f"give its number, as in {example}"
        )
    return first
