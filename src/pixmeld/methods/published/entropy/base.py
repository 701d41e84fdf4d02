"""What the entropy methods share: they weight each source's bands and then fuse as `dtcwt` does."""

from dataclasses import dataclass, replace
from typing import Self

from pixmeld import rules
from pixmeld.core.options import option
from pixmeld.core.stack import Stack
from pixmeld.methods.base import Capabilities, Method, S, Tiling
from pixmeld.methods.published.multiscale import Multiscale, recipe_of, tiling_of
from pixmeld.transforms.base import MOST_LEVELS


@dataclass(frozen=True)
class WeightedMethod(Method[S]):
    """The settings of a method that weights each source's bands before they are fused."""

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

    def fusion(self) -> Multiscale:
        """The multiscale method that fuses the weighted bands."""
        return Multiscale(
            "dtcwt",
            levels=self.levels,
            rule=self.rule,
            lowpass=self.lowpass if self.lowpass in rules.LOWPASS_RULES else "mean",
            consistency=self.consistency,
        )

    def resolve(self, stack: Stack) -> Self:
        return replace(self, levels=self.fusion().resolve(stack).levels)

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(takes_color=True, tiling=self.weighted_tiling())

    def weighted_tiling(self) -> Tiling:
        """The tiling of `fusion`, with room for the entropies' window."""
        tiling = tiling_of(recipe_of(self.fusion()))
        # Beyond the window, one coefficient for a gradient and one for interpolation.
        margin = tiling.margin + (self.window // 2 + 2) * tiling.period
        return Tiling(margin, tiling.period)
