"""A front as a table, and as the object that `--json` prints."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from reservoir_cli.engines.search.fronts import undominated
from reservoir_cli.reporting.comparison import scenarios_of
from reservoir_cli.reporting.summaries import with_unit
from reservoir_cli.reporting.tables import Column, Table, figure
from reservoir_cli.studies.fronts.study import Front, Study, objectives_in


def front_json(study: Study, front: Front) -> dict[str, Any]:
    problem, names = study.problem, [objective.name for objective in study.problem.objectives]
    measured = np.array([objectives_in(problem, point.result) for point in front.points])
    holding = undominated(study.costs(measured))
    points = [
        {
            "point": point.result.summary.label,
            "result": str(point.result.path),
            "objectives": dict(zip(names, measured[k].tolist(), strict=True)),
            "training": None
            if point.training is None
            else dict(zip(names, point.training.tolist(), strict=True)),
            "dominated": k not in holding,
            "violation": point.result.metrics.get("violation", 0.0),
        }
        for k, point in enumerate(front.points)
    ]
    return {
        "problem": problem.name,
        "method": study.job.name,
        "objectives": [names[k] for k in study.chosen],
        "evaluations": front.evaluations,
        "hypervolume": front.hypervolume,
        "hypervolumes": front.hypervolumes,
        "points": points,
    }


def front_table(study: Study, front: Front) -> Table:
    objectives, shown, rows = study.problem.objectives, partial(figure, digits=5), []
    for point in front_json(study, front)["points"]:
        row = {key: point[key] for key in ("point", "result")}
        row |= {"dominated": point["dominated"] if front.training else None}
        row |= {f"objective: {name}": value for name, value in point["objectives"].items()}
        row |= {f"training: {name}": value for name, value in (point["training"] or {}).items()}
        rows.append(row | {"violation": point["violation"] or None})
    columns = [
        Column("point", "point"),
        *(Column(f"objective: {o.name}", with_unit(o.name, o.unit), shown) for o in objectives),
        Column("dominated", "dominated"),
        *(
            Column(f"training: {o.name}", f"{o.name} in training", shown)
            for o in objectives
            if front.training
        ),
        Column("violation", "violations"),
        Column("result"),
    ]
    gains, evaluated = (
        ", ".join(o.name for o in objectives if o.maximise),
        scenarios_of(front.points[0].result),
    )
    tried = "rules" if front.hypervolumes else "mixes of weights"
    notes = [
        f"Less is better{f', except for {gains}' if gains else ''}. {front.evaluations:,} {tried} "
        f"were tried, and the hypervolume is {front.hypervolume:.4f}."
    ]
    if len(front.hypervolumes) > 4:
        before = front.hypervolumes[3 * len(front.hypervolumes) // 4 - 1]
        notes[0] += f" After three quarters of them it was {before:.4f}."
    if front.training:
        notes.append(
            f"The first figures are held out: they are on {evaluated}, where one point may "
            "dominate "
            f"another. The points were chosen in training, on {front.training}."
        )
    else:
        notes.append(f"The points were chosen on {evaluated}, so these figures are in sample.")
    notes.append(f"Each is a result in {study.folder}; `reso report` draws them.")
    return Table(f"The front of {study.problem.name} by {study.job.name}", columns, rows, notes)
