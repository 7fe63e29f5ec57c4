"""How a method or an accelerator treats each feature, and all that follows from that."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal

from reservoir_cli.model import features as uses
from reservoir_cli.model.features import Feature
from reservoir_cli.model.problem import Problem

Treatment = Literal["exact", "relaxed", "approximated", "refused"]
Notes = Mapping[Feature, str]


@dataclass(frozen=True)
class FeatureTable:
    """A feature is *exact*; *relaxed*, so that an optimum is still a bound; or *approximated*, so
    that it is planned without and the simulator enforces it. Any other is refused.

    Each note is a notice or a reason, with {} for where the problem uses the feature. An empty
    notice is not given. Of two entries for one feature, the later in this class holds.
    """

    exact: Collection[Feature] = ()
    relaxed: Notes = field(default_factory=dict)
    approximated: Notes = field(default_factory=dict)
    refused: Notes = field(default_factory=dict)

    def treatment(self, feature: Feature) -> Treatment:
        if feature in self.refused:
            return "refused"
        if feature in self.approximated:
            return "approximated"
        if feature in self.relaxed:
            return "relaxed"
        return "exact" if feature in self.exact else "refused"

    def _used(self, problem: Problem, *treatments: Treatment) -> list[Feature]:
        return [feature for feature in problem.features if self.treatment(feature) in treatments]

    def refusal(self, problem: Problem) -> str | None:
        for feature in self._used(problem, "refused"):
            reason = self.refused.get(feature) or f"it cannot honour {feature.title}: {{}}"
            return reason.replace("{}", problem.features[feature])
        return None

    def notices(self, problem: Problem) -> tuple[str, ...]:
        """Features that share a note are told of once, and so is a place."""
        notes, told = {**self.relaxed, **self.approximated}, dict[str, str]()
        for feature in self._used(problem, "approximated") + self._used(problem, "relaxed"):
            if notes[feature] and problem.features[feature] not in told.values():
                told.setdefault(notes[feature], problem.features[feature])
        return tuple(note.replace("{}", place) for note, place in told.items())

    def inexact(self, problem: Problem) -> list[Feature]:
        return self._used(problem, "relaxed", "approximated", "refused")

    def covers(self, problem: Problem) -> bool:
        """Whether every feature of the problem is exact."""
        return not self.inexact(problem)

    def bounds(self, problem: Problem) -> bool:
        """Whether an optimum that is found under this table is a bound on the problem."""
        return not self._used(problem, "approximated", "refused")


def noting(note: str, *features: Feature) -> dict[Feature, str]:
    """One note for several features."""
    return dict.fromkeys(features, note)


HOLDS_NO_DRAW = "holds no demand back, though {}"


# What a method says that tabulates its values by storage, season and inflow alone.
BY_STORAGE_ALONE = (
    {
        uses.delays: "plans as if water arrived at once, though {}",
        uses.ramps: "plans without the ramp, which the simulator enforces: {}",
        uses.licences: "plans as if no licence ran out, though {}",
    }
    | noting("leaves each transfer to the default rule: {}", *uses.TRANSFERS)
    | {uses.dated_series: "plans on each season's mean, though {}"}
)
OUTCOME_MEANS = {uses.by_outcome: "plans on the mean over the outcomes, though {}"}
SEASONAL_MEANS = {uses.dated_series: BY_STORAGE_ALONE[uses.dated_series]}
