"""Every metric by name. A new file of metrics is registered by adding it to `_FAMILIES`."""

import re
from collections.abc import Iterable, Mapping
from types import MappingProxyType

from pixmeld.core.errors import UsageError, unknown
from pixmeld.metrics import (
    activity,
    difference,
    exposure,
    features,
    fidelity,
    gradient,
    information,
    perceptual,
    spectral,
    structure,
    vifb,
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
    features,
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


# What papers and the benchmarks' tables call our metrics, in lower case and without punctuation.
_SPELLINGS = {name.replace("_", ""): name for name in METRICS} | {
    spelling: name
    for name, spellings in {
        "entropy": "en ie",
        "std": "sd standarddeviation",
        "mi": "mutinf mutualinformation",
        "ag": "avggradient averagegradient",
        "sf": "spatialfrequency",
        "ei": "edgeintensity",
        "cross_entropy": "ce",
        "piella_qw": "qw",
        "piella_qe": "qe",
        "qncie": "ncie",
    }.items()
    for spelling in spellings.split()
}
# Other metrics whose names are close to one of ours.
_LOOKALIKES = {"viff": "vif", "msssim": "mef_ssim", "fmidct": "fmi", "fmiw": "fmi", "labf": "nabf"}
_SHORTEST_GUESS = 5
"""Shorter names of different metrics often differ by one letter, so none is suggested for them."""


def choose(
    names: Names, source_count: int, has_reference: bool, convention: str | None = None
) -> list[Metric]:
    """Return the metrics that `names` asks for, checking that the images allow them."""
    if convention is not None and str(convention).lower() != "vifb":
        raise unknown("convention", convention, ["vifb"])
    known = vifb.adapted(METRICS, has_reference) if convention else METRICS
    if names is None or (isinstance(names, str) and names == "all"):
        usual = vifb.TABLE if convention and names is None else known
        return [known[name] for name in usual if applies(known[name], source_count, has_reference)]
    if isinstance(names, str):
        names = filter(str.strip, names.split(","))
    keys = map(_our_name, names if isinstance(names, Iterable) else [names])
    chosen = {key: known[key] for key in keys}
    if not chosen:
        raise UsageError("name at least one metric")
    require_inputs(list(chosen.values()), source_count, has_reference)
    return list(chosen.values())


def _our_name(given: object) -> str:
    name = given.name if isinstance(given, Metric) else str(given).strip()
    plain = re.sub(r"[^a-z0-9]", "", name.lower())
    if plain in _SPELLINGS:
        return _SPELLINGS[plain]
    if ours := _LOOKALIKES.get(plain):
        raise UsageError(f"pixmeld does not have {name}; {ours} is a different metric")
    import difflib

    slips = difflib.get_close_matches(plain, _SPELLINGS, 1, 0.85)
    if slips and len(plain) >= _SHORTEST_GUESS and plain[0] == slips[0][0]:
        raise UsageError(f"unknown metric {name!r}; did you mean {_SPELLINGS[slips[0]]!r}?")
    raise UsageError(f"unknown metric {name!r}; pixmeld score --list shows them all")
