"""Progress that moves one way, through work that has any number of phases."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise

Progress = Callable[[str, int, int], None]  # the task, what is done of it, and its total

_STEPS = 10_000
_PHASE_SHARE = 0.7


def one_way(
    show: Progress, start: float = 0.0, end: float = 1.0, share: float = _PHASE_SHARE
) -> Progress:
    """Passes phases on as one count that never falls, between two shares of the whole.

    Nobody knows how many phases are to come, so each fills this `share` of the room that is left.
    A phase begins when the count falls, or when both the task and its total change.
    """
    base = reached = start
    last = "", 0, 0

    def report(task: str, done: int, total: int) -> None:
        nonlocal base, reached, last
        if done < last[1] or (task != last[0] and total != last[2]):
            base = reached
        last = task, done, total
        reached = max(reached, base + share * (end - base) * min(done / max(total, 1), 1))
        show(task, round(reached * _STEPS), _STEPS)

    return report


def spans(weights: Sequence[float]) -> list[tuple[float, float]]:
    """The start and the end of each part of a whole, by what the parts are expected to take."""
    whole = sum(weights) or 1.0
    return list(pairwise(edge / whole for edge in accumulate(weights, initial=0.0)))
