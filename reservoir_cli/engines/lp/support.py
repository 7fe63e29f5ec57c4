"""How the stage program treats each feature. The tables of the LP methods are built on these."""

from __future__ import annotations

from reservoir_cli.model import features as uses
from reservoir_cli.model.feature_table import FeatureTable, noting

UNKNOWN_INFLOW = {
    uses.unknown_inflow: "a release fixed before the inflow is cut short in a drought, "
    "which is not linear"
}
NOT_CONCAVE = (uses.varying_head, uses.non_concave, uses.unbounded_penalties)
NOT_LINEAR = (uses.curved_losses, uses.erratic_losses)
NOT_CONVEX = (*NOT_CONCAVE, *NOT_LINEAR, uses.bent_levels)

# A program holds these by their convex hulls: see `kinks.py`.
KINKED = (
    uses.bent_outlets,
    uses.limited_drawdown,
    uses.hands_off,
    uses.sills,
    uses.negative_inflows,
)
MAY_SINK = {uses.below_minimum, uses.negative_inflows}  # it may then release from below a minimum
_LOOSE = noting("", uses.below_minimum, *KINKED)

# On given inflows, one convex program holds these.
CONVEX = FeatureTable([feature for feature in uses.EVERY if feature not in NOT_CONVEX], _LOOSE)
# Whole numbers can hold a bent level too, if the program is small and linear.
MIXED = FeatureTable(CONVEX.exact, _LOOSE | noting("", uses.bent_levels))
# `relaxation.py` holds these, so that its optimum is a bound.
RELAXATION = FeatureTable(CONVEX.exact, _LOOSE | noting("", *NOT_CONVEX))
