"""Every metric by name. A new file of metrics is registered by adding it to `_FAMILIES`."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType

from pixmeld.core.errors import UsageError, unknown
from pixmeld.metrics import (
    activity,
    difference,
    exposure,
    fidelity,
    gradient,
    information,
    perceptual,
    spectral,
    structure,
)
from pixmeld.metrics.base import Metric, applies, require_inputs

_FAMILIES = (
    gradient,
    perceptual,
    fidelity,
    structure,
    exposure,
    difference,
    spectral,
    information,
    activity,
)
_ORDER = {"reference": 0, "sources": 1, "two sources": 1, "nothing": 2}

METRICS: Mapping[str, Metric] = MappingProxyType(
    {
        found.name: found
        for found in sorted(
            (v for family in _FAMILIES for v in vars(family).values() if isinstance(v, Metric)),
            key=lambda found: _ORDER[found.needs],
        )
    }
)

Names = str | Iterable[str] | None
"""Names of metrics, also in one string with commas. `None` or "all" is all that apply."""


def choose(names: Names, source_count: int, has_reference: bool) -> list[Metric]:
    """Return the metrics that `names` asks for, checking that the images allow them."""
    if names is None or (isinstance(names, str) and names == "all"):
        return [m for m in METRICS.values() if applies(m, source_count, has_reference)]
    if isinstance(names, str):
        names = filter(str.strip, names.split(","))
    chosen = {}
    for given in names if isinstance(names, Iterable) else [names]:
        name = given.name if isinstance(given, Metric) else given
        key = str(name).strip().lower().replace("-", "_")
        if key not in METRICS:
            raise unknown("metric", name, METRICS)
        chosen[key] = METRICS[key]
    if not chosen:
        raise UsageError("name at least one metric")
    require_inputs(list(chosen.values()), source_count, has_reference)
    return list(chosen.values())
