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
    "noisy": "tasks.noisy:Noisy",
    "low-light": "tasks.low_light:LowLight",
    "exposure": "tasks.exposure:Exposure",
    "ratio-pyramid": "published.multiscale:Multiscale",
    **dict.fromkeys(transforms.BY_NAME, "published.multiscale:Multiscale"),
    "variational": "published.variational:Variational",
    "spatial-correlation": "published.spatial_correlation:SpatialCorrelation",
    "gray-modulation": "published.spatial_correlation:GrayModulation",
    "intraband-entropy": "published.entropy:IntrabandEntropy",
    "interband-entropy": "published.entropy:InterbandEntropy",
    "average": "published.average:Average",
}
NAMES = tuple(_HOMES)


@cache
def default_method(name: str) -> Method:
    if name not in _HOMES:
        raise unknown("method", name, NAMES)
    module, attribute = _HOMES[name].split(":")
    kind = getattr(importlib.import_module(f"pixmeld.methods.{module}"), attribute)
    method: Method = kind(name) if attribute == "Multiscale" else kind()
    return method


def parse_method(method: str | Method) -> Method:
    if isinstance(method, Method):
        return method
    if not isinstance(method, str):
        raise UsageError(f"a method is a string such as 'focus' or a Multiscale, not {method!r}")
    return _parse(method)


@lru_cache(64)
def _parse(method: str) -> Method:
    name, _, settings = (part.strip() for part in method.partition(":"))
    default = default_method(name)
    options = default.declared_options()
    values: dict[str, object] = {}
    for setting in filter(str.strip, settings.split(",")):
        key, equals, text = (part.strip() for part in setting.partition("="))
        key = key.replace("_", "-")
        if key not in options:
            raise unknown(f"{name} option", key, options)
        if not equals:
            raise UsageError(f"{key} needs a value, as in {name}:{key}={spell(options[key][1])}")
        if key in values:
            raise UsageError(f"{key} is given twice in {method!r}")
        values[key] = options[key][0].parse(text)
    return default.with_options(values)


def method_string(method: Method) -> str:
    """The string that `parse_method` takes back to `method`, without its default settings."""
    defaults = default_method(method.name).declared_options() if method.name in _HOMES else {}
    changed = [
        f"{key}={spell(value)}"
        for key, (_, value) in method.declared_options().items()
        if key not in defaults or value != defaults[key][1]
    ]
    return f"{method.name}:{','.join(changed)}" if changed else method.name
