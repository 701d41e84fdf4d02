"""Several methods on one scene, as a page to look at."""

from pixmeld.report.comparison import Comparison, compare

__all__ = ["Comparison", "compare"]
