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
NOT_CONVEX = NOT_CONCAVE + NOT_LINEAR

# On given inflows, one convex program holds these.
CONVEX = FeatureTable([feature for feature in uses.ORIGINAL if feature not in NOT_CONVEX])
# `relaxation.py` holds these, so that its optimum is a bound.
RELAXATION = FeatureTable(CONVEX.exact, relaxed=noting("", *NOT_CONVEX))
