"""What the entropy methods share: they weight each source's bands and then fuse as `dtcwt` does."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

from pixmeld import rules
from pixmeld.core.arrays import Array
from pixmeld.core.bands import Bands
from pixmeld.core.options import option
from pixmeld.core.stack import Stack
from pixmeld.methods.base import Method, Survey, Tiling
from pixmeld.methods.published.multiscale import Multiscale
from pixmeld.methods.published.multiscale_plan import MultiscalePlan
from pixmeld.transforms.base import MOST_LEVELS


@dataclass(frozen=True)
class WeightedMethod(Method):
    _own_colors = ("shared",)

    levels: int | None = option(
        None, "Detail levels; by default 4, or fewer if small", within=(1, MOST_LEVELS), kind=int
    )
    window: int = option(
        15, "Side of the entropies' window, in coefficients", within=(3, 63), odd=True
    )
    rule: str = option("max", "How the weighted detail bands combine", choices=rules.DETAIL_RULES)
    lowpass: str = option("mean", "How the low-pass bands combine", choices=rules.LOWPASS_RULES)
    consistency: str = option(
        "none",
        "With majority, a coefficient follows the source that most of its neighbours chose",
        choices=("none", "majority"),
    )

    def _fusion(self) -> Multiscale:
        """What follows the weighting."""
        return Multiscale(
            "dtcwt",
            levels=self.levels,
            rule=self.rule,
            lowpass=self.lowpass if self.lowpass in rules.LOWPASS_RULES else "mean",
            consistency=self.consistency,
        )

    def _resolve(self, sources: Stack) -> Self:
        return replace(self, levels=self._fusion()._resolve(sources).levels)

    def _color(self, sources: Stack) -> str:
        return self._fusion()._color(sources)

    def _tiling(self) -> Tiling:
        tiling = self._fusion()._tiling()
        # Beyond the window, one coefficient for a gradient and one for interpolation.
        return replace(tiling, margin=tiling.margin + (self.window // 2 + 2) * tiling.period)


class WeightedPlan(MultiscalePlan):
    @abstractmethod
    def _weight(self, index: int, slots: Sequence[Bands], survey: Survey) -> None:
        """Scale one source's bands in place: those of its luminance, then of any channels."""

    def _each_source(self, sources: Stack, survey: Survey) -> Iterator[list[tuple[Array, ...]]]:
        for index, bands in enumerate(super()._each_source(sources, survey)):
            self._weight(index, [self._bands[slot] for slot in range(len(bands[0]))], survey)
            yield bands
