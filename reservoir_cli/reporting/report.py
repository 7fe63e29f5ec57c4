"""One self-contained page, from any results."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from reservoir_cli.reporting import comparison
from reservoir_cli.reporting.figures import operation, rankings, rules
from reservoir_cli.reporting.figures.canvas import COLOURS, Chart, drawing
from reservoir_cli.reporting.figures.diagnostics import workings
from reservoir_cli.reporting.figures.dispatch import dispatch_charts
from reservoir_cli.reporting.figures.forecasts import hindcast_charts
from reservoir_cli.reporting.figures.fronts import parallel_axes, scatter
from reservoir_cli.reporting.figures.network import network
from reservoir_cli.reporting.figures.policies import policy_maps
from reservoir_cli.reporting.pages import Image, render_page
from reservoir_cli.reporting.pareto import fronts
from reservoir_cli.reporting.summaries import one_line, result_tables, stated_rule
from reservoir_cli.reporting.tables import Table
from reservoir_cli.reporting.verdict import Verdict, unmerged, verdict
from reservoir_cli.store.reader import Result

ILLUSTRATED_PROBLEMS, _MAPPED_POLICIES, _OVERLAID = 6, 2, 4


@dataclass
class Section:
    title: str
    verdict: Verdict
    table: Table
    system: str = ""
    images: list[Image] = field(default_factory=list)
    details: list[tuple[str, list[Table], list[str]]] = field(default_factory=list)


def _detailed(named: list[tuple[str, Result]]) -> list[tuple[str, Result]]:
    """The best, and then others before the many points of a front."""
    rest = sorted(named[1:], key=lambda pair: "front" in pair[1].summary.sweep)
    return [named[0], *rest][: len(COLOURS)]


def _stands_for_all(result: Result) -> bool:
    """Whether its traces do. The first draws are a sample, but the first of a list are not."""
    summary = result.summary
    return not summary.thinning or (summary.kept > 0 and summary.evaluation == "sample")


def _thinning_note(name: str, result: Result) -> str:
    shown = "show only those" if _stands_for_all(result) else "leave it out"
    return f"{name} {result.summary.thinning}, so the figures of operation {shown}."


def _charts(named: list[tuple[str, Result]]) -> Iterator[Chart | None]:
    problem = named[0][1].evaluated.problem
    yield network(problem)
    yield rankings.values(named)
    drawn = [pair for pair in unmerged(named) if _stands_for_all(pair[1])]
    if samples := [operation.Sample.of(*pair) for pair in drawn[:_OVERLAID]]:
        yield operation.bands(problem, samples, "storage") if len(problem.storing) else None
        yield operation.history(problem, samples)
        yield operation.bands(problem, samples, "outflow")
        yield operation.durations(problem, samples)
        yield from dispatch_charts(problem, samples)
    mapped = 0
    for name, result in named[: len(COLOURS)]:
        maps = list(policy_maps(name, result)) if mapped < _MAPPED_POLICIES else []
        mapped += bool(maps)
        yield from maps
    for name, result in _detailed(named):
        yield from (rules.rule_curves(name, result), rules.drift(name, result))
        yield from workings(name, result)
        yield from hindcast_charts(name, result)


def make_page(
    results: Sequence[Result],
    title: str | None,
    complain: Callable[[str], None],
    keep: Callable[[int, Chart], None] = lambda number, chart: None,
) -> str:
    """`keep` is handed each figure, with its number on the page."""
    count = 0

    def embed(chart: Chart) -> Image:
        nonlocal count
        count += 1
        keep(count, chart)
        return Image.of(chart)

    groups, sections = comparison.group(results), list[Section]()
    with drawing():
        for members, table in zip(groups, comparison.compare(results, complain), strict=True):
            by_path = {str(result.path): result for result in members}
            named = [
                (
                    row["method"] + (f" ({row['settings']})" if row["settings"] else ""),
                    by_path[row["result"]],
                )
                for row in table.rows
            ]
            for text in (_thinning_note(*pair) for pair in named if pair[1].summary.thinning):
                table.notes.append(text)
                complain(text)
            section = Section(comparison.title_of(members[0]), verdict(named), table)
            if len(sections) < ILLUSTRATED_PROBLEMS:
                section.system = one_line(members[0].evaluated.problem)
                section.images = [embed(chart) for chart in _charts(named) if chart]
                section.details = [
                    (name, result_tables(r)[1:], (stated_rule(r) or "").splitlines())
                    for name, r in _detailed(named)
                ]
            sections.append(section)
        weighed = [r for r in results if r.metrics.get("objectives")]
        found = (
            draw(front)
            for front in fronts(weighed)[:ILLUSTRATED_PROBLEMS]
            for draw in (scatter, parallel_axes)
        )
        trade_offs = [embed(chart) for chart in found if chart]

    names = list(dict.fromkeys(result.summary.problem for result in results))
    return render_page(
        "report.html",
        title=title or f"Operating {', '.join(names[:3])}{' and others' * (len(names) > 3)}",
        sections=sections,
        trade_offs=trade_offs,
        leads_with_trade_offs=len(sections) > 1 or any(r.summary.objectives for r in results),
        illustrated=ILLUSTRATED_PROBLEMS,
        overlaid=_OVERLAID,
    )
