"""The plain Q-learner that the tuned one is measured and tested against.

It keeps Q in a dictionary, as the paper does. It reads the nested rewards from the same table as
the tuned one, and so is spared the allocation at each step.
"""

from __future__ import annotations

import numpy as np

from reservoir_cli.methods.nrl.kernels import Lessons
from reservoir_cli.methods.nrl.learner import Learner

Table = dict[tuple[int, int, int, int], float]  # by season, case, storage state and action


def _other(moves: range, near: int | None, chance: float) -> int:
    near = moves[0] if near is None else near
    side = chance if near == moves[0] else -chance if near == moves[-1] else 2 * chance - 1
    room = moves[-1] - near if side >= 0 else near - moves[0]
    return near + min(int((room + 1) ** side**2), room) * (1 if side >= 0 else -1)


def plain_learning(learner: Learner, lessons: Lessons, q: Table) -> list[float]:
    """Learn these episodes into `q`; returns the sum of each one's absolute updates."""
    table, years, changes = learner.moves, learner.years, []
    count, seasons = years.case.shape

    def look(year: int, t: int, s: int) -> tuple[range, int | None, float]:
        """The open moves, the best of them that was tried, and its Q."""
        moves = range(*table.first[t, years.pattern[year, t], s : s + 2])
        case = int(years.case[year, t])
        tried = {m: q[key] for m in moves if (key := (t, case, s, int(table.action[m]))) in q}
        best = max(tried, key=tried.__getitem__, default=None)
        return moves, best, 0.0 if best is None else tried[best]

    for year, rate, exploration, s, chances in zip(*(p.tolist() for p in lessons), strict=True):
        change = 0.0
        for t, (explore, which, landing) in enumerate(chances):
            moves, m, _ = look(year, t, s)
            if m is None or explore < exploration:
                m = _other(moves, m, which)
            key = (t, int(years.case[year, t]), s, int(table.action[m]))
            levels = [int(at) + (landing < at % 1) for at in table.position[m].tolist()]
            s = int(np.dot(levels, table.stride))
            if t + 1 < seasons:
                ahead = years.discount[0] * look(year, t + 1, s)[2]
            elif years.cyclic:
                ahead = years.discount[0] * look((year + 1) % count, 0, s)[2]
            else:
                ahead = years.following[t, years.outcome[year, t]] @ learner.values[t, :, s]
            old = q.get(key, 0.0)
            update = (rate if key in q else 1.0) * (table.reward[m] + ahead - old)
            q[key] = float(np.float32(old + update))
            change += abs(update)
        changes.append(change)
    return changes
