"""Methods by name, and the method string: `name` or `name:key=value,...`."""

import importlib
from functools import cache, lru_cache

from pixmeld import transforms
from pixmeld.core.errors import UsageError, unknown
from pixmeld.core.options import spell
from pixmeld.methods.base import Method

# Where each method's class lives. Imported on use, to keep the command quick to start.
_HOMES = {
    "auto": "tasks.auto:Auto",
    "focus": "tasks.focus:Focus",
    "multimodal": "tasks.multimodal:Multimodal",
    "thermogram": "tasks.thermogram:Thermogram",
    "noisy": "tasks.noisy:Noisy",
    "low-light": "tasks.low_light:LowLight",
    "exposure": "tasks.exposure:Exposure",
    "pansharpen": "tasks.pansharpen:Pansharpen",
    "ratio-pyramid": "published.multiscale:Multiscale",
    **dict.fromkeys(transforms.BY_NAME, "published.multiscale:Multiscale"),
    "variational": "published.variational:Variational",
    "spatial-correlation": "published.spatial_correlation:SpatialCorrelation",
    "gray-modulation": "published.spatial_correlation:GrayModulation",
    "intraband-entropy": "published.entropy:IntrabandEntropy",
    "interband-entropy": "published.entropy:InterbandEntropy",
    "gff": "published.gff:Gff",
    "cbf": "published.cbf:Cbf",
    "gtf": "published.gtf:Gtf",
    "socolinsky": "published.socolinsky:Socolinsky",
    "brovey": "published.pansharpening:Brovey",
    "gsa": "published.pansharpening:Gsa",
    "mtf-glp": "published.pansharpening:MtfGlp",
    "mertens": "published.mertens:Mertens",
    "average": "published.average:Average",
}
NAMES = tuple(_HOMES)


@cache
def default_method(name: str) -> Method:
    """The method of that name, in any case, with its default settings."""
    name = name.lower()
    if name not in _HOMES:
        raise unknown("method", name, NAMES)
    module, attribute = _HOMES[name].split(":")
    kind = getattr(importlib.import_module(f"pixmeld.methods.{module}"), attribute)
    method: Method = kind(name) if attribute == "Multiscale" else kind()
    return method


def parse_method(method: str | Method) -> Method:
    """The method that a method string describes. A `Method` is returned as it is."""
    if isinstance(method, Method):
        return method
    if not isinstance(method, str):
        raise UsageError(f"a method is a string such as 'focus' or a Multiscale, not {method!r}")
    return _parse(method)


@lru_cache(64)
def _parse(string: str) -> Method:
    name, _, rest = string.partition(":")
    method = default_method(name.strip())
    settings = [part.partition("=") for part in rest.split(",") if part.strip()]
    seen = set()
    # Whether there is a `lowpass-step` depends on `lowpass`, so keys with a hyphen come last.
    for key, equals, text in sorted(
        settings, key=lambda setting: "-" in setting[0].replace("_", "-")
    ):
        key, options = key.strip().replace("_", "-"), method.declared_options()
        if key not in options:
            raise unknown(f"{method.name} option", key, options)
        declared, value = options[key]
        if not equals:
            raise UsageError(f"{key} needs a value, as in {method.name}:{key}={spell(value)}")
        if key in seen:
            raise UsageError(f"{key} is given twice in {string!r}")
        seen.add(key)
        method = method.with_options({key: declared.parse(text.strip())})
    return method


def method_string(method: Method) -> str:
    """The string that `parse_method` takes back to `method`, without its default settings.

    A user's own rule or transform gets a name that `parse_method` refuses.
    """
    defaults = default_method(method.name).declared_options() if method.name in _HOMES else {}
    changed = [
        f"{key}={spell(value)}"
        for key, (_, value) in method.declared_options().items()
        if value != (defaults[key][1] if key in defaults else None)
    ]
    return f"{method.name}:{','.join(changed)}" if changed else method.name
