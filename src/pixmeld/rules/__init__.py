"""Fusion rules, for those who build their own methods. Any rule fits any transform."""

from pixmeld.rules.base import Accumulator, Rule
from pixmeld.rules.blending import Match, Mean, Soft
from pixmeld.rules.selection import Brightest, Energy, Max, Selection, Sml, WindowMax

__all__ = [
    "Accumulator",
    "Brightest",
    "Energy",
    "Match",
    "Max",
    "Mean",
    "Rule",
    "Selection",
    "Sml",
    "Soft",
    "WindowMax",
]

DETAIL_RULES: dict[str, Rule] = {r.name: r for r in (Max(), Energy(), Match(), WindowMax(), Soft())}
LOWPASS_RULES: dict[str, Rule] = {r.name: r for r in (Mean(), Sml(), Brightest())}
