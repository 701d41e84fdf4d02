"""Fuse several images of one scene into one that shows what each of them shows best."""

import importlib

# Spelled out, since importing `typing` would slow `pixmeld --help`.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from pixmeld import metrics, rules, transforms
    from pixmeld.api import Fuser, explain, fuse
    from pixmeld.core.errors import PixmeldError, PixmeldWarning
    from pixmeld.core.threads import set_threads
    from pixmeld.io import read, write
    from pixmeld.methods.published.multiscale import Multiscale
    from pixmeld.pipeline.aligning import align
    from pixmeld.pipeline.job import Result
    from pixmeld.registration import Aligned
    from pixmeld.report import Comparison, compare
    from pixmeld.workflows.scoring import score

__version__ = "0.1.0"

__all__ = [
    "Aligned",
    "Comparison",
    "Fuser",
    "Multiscale",
    "PixmeldError",
    "PixmeldWarning",
    "Result",
    "align",
    "compare",
    "explain",
    "fuse",
    "metrics",
    "read",
    "rules",
    "score",
    "set_threads",
    "transforms",
    "write",
]

# Each name is imported on first use, so that a program pays only for what it calls.
_HOMES = {
    "Aligned": "registration",
    "Comparison": "report",
    "Fuser": "api",
    "Multiscale": "methods.published.multiscale",
    "PixmeldError": "core.errors",
    "PixmeldWarning": "core.errors",
    "Result": "pipeline.job",
    "align": "pipeline.aligning",
    "compare": "report",
    "explain": "api",
    "fuse": "api",
    "read": "io",
    "score": "workflows.scoring",
    "set_threads": "core.threads",
    "write": "io",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'pixmeld' has no attribute {name!r}")
        module = importlib.import_module(f"pixmeld.{_HOMES.get(name, name)}")
        globals()[name] = getattr(module, name) if name in _HOMES else module
        return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
