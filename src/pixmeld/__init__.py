"""Fuse several images of one scene into one that shows what each of them shows best."""

import lazy_loader

# Spelled out, since importing `typing` would slow `pixmeld --help`.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from pixmeld import metrics, rules, transforms
    from pixmeld.api import Fuser, align, explain, fuse
    from pixmeld.core.alignment import Aligned
    from pixmeld.core.errors import PixmeldError, PixmeldWarning
    from pixmeld.core.threads import set_threads
    from pixmeld.io import read, write
    from pixmeld.methods.published.multiscale import Multiscale
    from pixmeld.pipeline.result import Result
    from pixmeld.pipeline.split import split
    from pixmeld.report import Comparison, compare
    from pixmeld.workflows.scoring import score

__version__ = "0.2.0"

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
    "split",
    "transforms",
    "write",
]

# Each name is imported on first use, so that a program pays only for what it calls. Reading the
# names from a stub (`attach_stub`) would nearly double the time of `import pixmeld`.
if not TYPE_CHECKING:
    __getattr__, _, _ = lazy_loader.attach(
        __name__,
        ["metrics", "rules", "transforms"],
        {
            "api": ["Fuser", "align", "explain", "fuse"],
            "core.errors": ["PixmeldError", "PixmeldWarning"],
            "core.threads": ["set_threads"],
            "io": ["read", "write"],
            "methods.published.multiscale": ["Multiscale"],
            "pipeline.result": ["Result"],
            "pipeline.split": ["split"],
            "core.alignment": ["Aligned"],
            "report": ["Comparison", "compare"],
            "workflows.scoring": ["score"],
        },
    )


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
