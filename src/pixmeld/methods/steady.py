"""Statistics that follow a video slowly, so that its frames do not flicker."""

from dataclasses import fields, replace

import numpy as np

from pixmeld.methods.base import S


def eased(previous: S, current: S, share: float, *names: str) -> S:
    """`current`, with numbers that have moved only `share` of the way from those of `previous`.

    `names` picks the fields, by default all numeric ones. If any of them has changed its shape,
    the sources are others, and `current` is returned as it is.
    """
    pairs = {
        name: (getattr(previous, name), new)
        for name in names or [field.name for field in fields(current)]
        if isinstance(new := getattr(current, name), float | np.ndarray)
    }
    if any(np.shape(old) != np.shape(new) for old, new in pairs.values()):
        return current
    return replace(current, **{k: old + share * (new - old) for k, (old, new) in pairs.items()})
