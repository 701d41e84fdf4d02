"""Which result the report recommends, and why."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pixmeld.metrics import METRICS
from pixmeld.report.contents import Card
from pixmeld.workflows.scoring import spell_score

_SCENES = {"focus": "focus stacks", "exposure": "exposure brackets"}
_FEWEST_TO_OVERRULE = 3
"""A method must lead on every fair score, and on this many, to be put before the scene's own."""


class Verdict(NamedTuple):
    """The recommended result, and the reason in a sentence or two."""

    card: Card
    reason: str


def merit(card: Card, name: str) -> float:
    """A card's score with the sign that makes higher better; −∞ if it has none."""
    value = (card.scores or {}).get(name, math.nan)
    return -math.inf if math.isnan(value) else value * (1 if METRICS[name].higher_is_better else -1)


def best(cards: Sequence[Card], name: str) -> list[Card]:
    """The cards with the best score by one metric: several on a tie, none if it has no value."""
    top = max((merit(card, name) for card in cards), default=-math.inf)
    return [card for card in cards if merit(card, name) == top > -math.inf]


def is_fooled(cards: Sequence[Card], name: str) -> bool:
    """Whether a source or the plain average, which fuse nothing, scores as well as any method."""
    return any(card.role != "result" for card in best(cards, name))


def verdict(cards: Sequence[Card], kind: str | None) -> Verdict:
    """Judge the results among `cards`. `kind` is that of the scene, if it is known."""
    rivals = [card for card in cards if card.role == "result"]
    if len(rivals) < 2:
        return Verdict(cards[0], "It is the only method that was tried. Name others to compare.")
    names = list(rivals[0].scores or ())
    for name in ("ssim", "psnr"):
        if name in names and best(rivals, name):
            return _by_reference(cards, rivals, name)

    # A score of the result alone rises with noise, so it says nothing of which is better.
    fair = [
        name
        for name in names
        if METRICS[name].needs != "nothing" and best(rivals, name) and not is_fooled(cards, name)
    ]
    leads = {card: sum(card in best(rivals, name) for name in fair) for card in rivals}
    beaten = {
        c: sum(merit(c, n) > merit(other, n) for n in fair for other in rivals) for c in rivals
    }
    leader = max(rivals, key=lambda card: (leads[card], beaten[card]))
    own = max(
        (c for c in rivals if c.scene_kind == kind and kind), key=leads.__getitem__, default=None
    )

    def standing(card: Card) -> str:
        count = len(fair)
        every = {1: "the one score", 2: "both scores"}.get(count, f"all {count} scores")
        scores = every if leads[card] == count else f"{leads[card]} of the {count} scores"
        return f"leads on {scores} against the sources that no unfused picture wins"

    if own and (leads[own] == leads[leader] or leads[leader] < max(len(fair), _FEWEST_TO_OVERRULE)):
        made_for = f"It is made for {_SCENES.get(str(kind), 'different sensors')}"
        if not fair:
            return Verdict(own, f"{made_for}. The scores cannot tell these results apart fairly.")
        if leads[own] == leads[leader]:
            return Verdict(own, f"{made_for}, and it {standing(own)}.")
        return Verdict(
            own,
            f"{made_for}. {leader.label} {standing(leader)}, but scores overlook halos and grain: "
            "compare those two by eye.",
        )
    if not fair:
        return Verdict(leader, "No score tells these results apart fairly, so judge them by eye.")
    tied = [card.label for card in rivals if card is not leader and leads[card] == leads[leader]]
    close = f" It is close: {' and '.join(tied)} can say as much." if tied else ""
    return Verdict(leader, f"It {standing(leader)}.{close}")


def _by_reference(cards: Sequence[Card], rivals: Sequence[Card], name: str) -> Verdict:
    first, second = sorted(rivals, key=lambda card: merit(card, name), reverse=True)[:2]
    ours, next_best = (spell_score((card.scores or {})[name]) for card in (first, second))
    reason = (
        f"Of these methods it comes closest to the reference: its {name.upper()} is {ours}, "
        f"against {next_best} for {second.label}."
    )
    if is_fooled(cards, name):
        reason += f" But {best(cards, name)[-1].label}, which fuses nothing, is as close or closer."
    return Verdict(first, reason)
