"""Statistics that follow a video slowly, so that its frames do not flicker."""

from dataclasses import replace

from pixmeld.methods.base import Survey


def eased(previous: Survey, current: Survey, share: float) -> Survey:
    """`previous` moved by `share` of the way to `current`; `current` if the sources changed."""
    old, new = previous.values, current.values
    if any(name not in old or old[name].shape != new[name].shape for name in new):
        return current
    return replace(current, values={k: old[k] + share * (new[k] - old[k]) for k in new})
