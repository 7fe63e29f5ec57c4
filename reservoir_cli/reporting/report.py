"""One self-contained page, from any results."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from reservoir_cli.reporting import comparison
from reservoir_cli.reporting.baseline import Study, check_name, choose_baseline
from reservoir_cli.reporting.explorer import MOST_VALUES, Explorer
from reservoir_cli.reporting.figures import rankings, rules
from reservoir_cli.reporting.figures.canvas import COLOURS, Chart, drawing
from reservoir_cli.reporting.figures.diagnostics import workings
from reservoir_cli.reporting.figures.dispatch import dispatch_figures
from reservoir_cli.reporting.figures.forecasts import hindcast_charts
from reservoir_cli.reporting.figures.fronts import parallel_axes, scatter
from reservoir_cli.reporting.figures.network import network
from reservoir_cli.reporting.figures.operation import Spreads, durations
from reservoir_cli.reporting.figures.plot import Plot, Window
from reservoir_cli.reporting.figures.plot_data import PlotData
from reservoir_cli.reporting.figures.plot_files import drawn
from reservoir_cli.reporting.figures.policies import policy_maps
from reservoir_cli.reporting.measures import Measure, Measures
from reservoir_cli.reporting.pages import Image, plot_scripts, render_page
from reservoir_cli.reporting.pareto import Front, fronts
from reservoir_cli.reporting.samples import Sample
from reservoir_cli.reporting.summaries import result_tables, stated_rule, with_unit
from reservoir_cli.reporting.tables import Column, Table
from reservoir_cli.reporting.verdict import baseline_note, basis, standing, verdict
from reservoir_cli.store.reader import Result

ILLUSTRATED_PROBLEMS, _MAPPED_POLICIES, _DRAWN, _DETAILED = 6, 2, 4, 6
_BASELINE_COLOUR = COLOURS[1]


@dataclass(frozen=True)
class Interactive:
    """A plot that the page draws."""

    title: str
    caption: str
    number: int


Shown = Image | Interactive


@dataclass
class Section:
    title: str
    study: Study
    measures: list[Measure]
    by_demand: list[Measure]
    always_met: list[str]  # the other demands
    table: Table
    notes: list[str] = field(default_factory=list)  # of what is missing
    figures: dict[str, list[Shown]] = field(default_factory=dict)  # by their place on the page
    explorer: tuple[int, Explorer] | None = None
    details: list[tuple[str, list[Table], list[str]]] = field(default_factory=list)


def _study(
    members: list[Result], table: Table, every: Sequence[Result], asked: str | None
) -> Study:
    by_path = {str(result.path): result for result in members}
    ranked = [by_path[row["result"]] for row in table.rows]
    problem = ranked[0].evaluated.problem
    names = [row["method"] + f" ({row['settings']})" * bool(row["settings"]) for row in table.rows]
    counts = Counter(names)
    samples = {
        result: Sample(name + f" [{result.path.stem}]" * (counts[name] > 1), result, problem)
        for name, result in zip(names, ranked, strict=True)
    }
    rivals = members
    if comparison.has_own_weights(ranked[0]):  # such a front is a group of its own
        own = ranked[0].summary.problem, ranked[0].summary.inflows_hash
        rivals = [r for r in every if (r.summary.problem, r.summary.inflows_hash) == own]
    if (found := choose_baseline(rivals, asked)) is None:
        return Study(problem, list(samples.values()), None, "")
    baseline = samples.get(found[0]) or Sample(found[0].summary.label, found[0], problem)
    return Study(problem, list(samples.values()), baseline, found[1])


def _thinning_note(sample: Sample) -> str:
    if not sample.kept:
        effect = "the figures of operation leave it out"
    elif sample.stands_for_all:
        effect = "the figures of operation show only those"
    else:
        effect = "the time series show only those, and the figures of all scenarios leave it out"
    return (
        f"{sample.name} {sample.result.summary.thinning}, so {effect}. Measures that need "
        "every trace, such as the peak outflow, are not known for it."
    )


def _colours(study: Study) -> dict[Sample, str]:
    """Of the policies to draw. The baseline has the same colour in every report."""
    samples = [one for one in study.ordered if one.kept and not study.is_merged(one)][:_DRAWN]
    others = (colour for colour in COLOURS if colour != _BASELINE_COLOUR)
    return {one: _BASELINE_COLOUR if one is study.baseline else next(others) for one in samples}


def _policy_figures(study: Study) -> Iterator[Chart | Plot | None]:
    mapped = 0
    for sample in study.ordered[:_DETAILED]:
        yield rules.rule_curves(sample.name, sample.result)
        yield rules.drift(sample)
    for sample in dict.fromkeys([study.featured, *study.ordered[:_DETAILED]]):
        maps = list(policy_maps(sample.name, sample.result)) if mapped < _MAPPED_POLICIES else []
        mapped += bool(maps)
        yield from maps
        yield from hindcast_charts(sample.name, sample.result)


class _Illustrator:
    """Makes the figures in the order of the page."""

    def __init__(self, keep: Callable[[int, Chart], None] | None, budget: int) -> None:
        self.keep, self.budget, self.count = keep, budget, 0
        self.data, self.explorers = PlotData(), list[dict[str, Any]]()
        self.networks = set[str]()

    def save(self, figure: Chart | Plot, window: Window | None = None) -> None:
        self.count += 1
        if self.keep is not None:
            self.keep(self.count, drawn(figure, window) if isinstance(figure, Plot) else figure)

    def embed(self, figures: Iterable[Chart | Plot | None]) -> list[Shown]:
        shown = list[Shown]()
        for figure in filter(None, figures):
            self.save(figure)
            if isinstance(figure, Plot):
                shown.append(Interactive(figure.title, figure.caption, self.data.add(figure)))
            else:
                shown.append(Image.of(figure))
        return shown

    def illustrate(self, section: Section, trade_offs: list[Front]) -> None:
        study, figures, colours = section.study, section.figures, _colours(section.study)
        # They lead where they are the point of the study, as in a front or a sweep of weights.
        leading = [f for f in trade_offs if any(p.result.summary.sweep for p in f.points)]
        figures["front"] = self._trade_offs(leading, colours)
        chart = network(study.problem)
        if (image := Image.of(chart)).source not in self.networks:
            self.networks.add(image.source)
            self.save(chart)
            figures["system"] = [image]
        if colours:
            self._operation(section, colours)
        figures["trade-offs"] = self._trade_offs(
            [f for f in trade_offs if f not in leading], colours
        )
        figures["policies"] = self.embed(_policy_figures(study))
        named = [(sample.name, sample.result) for sample in study.ranked]
        detailed = study.ordered[:_DETAILED]
        own = [chart for one in detailed for chart in workings(one.name, one.result)]
        figures["value"] = self.embed([rankings.values(named, _by_name(colours)), *own])
        section.details = [
            (one.name, _assumptions(one.result), (stated_rule(one.result) or "").splitlines())
            for one in detailed
        ]

    def _trade_offs(self, found: list[Front], colours: dict[Sample, str]) -> list[Shown]:
        given = _by_name(colours)
        return self.embed(draw(one, given) for one in found for draw in (scatter, parallel_axes))

    def _operation(self, section: Section, colours: dict[Sample, str]) -> None:
        problem, first = section.study.problem, next(iter(colours))
        inflows = first.result.summary.inflows_hash
        alike = {k: c for k, c in colours.items() if k.result.summary.inflows_hash == inflows}
        fair = {sample: colour for sample, colour in colours.items() if sample.stands_for_all}
        explorer, spreads = Explorer(problem, alike), Spreads(problem, fair)
        if len(section.study.ordered) > _DRAWN:
            names = ", ".join(sample.name for sample in colours)
            explorer.notes.append(f"The figures of operation show only {names}.")
        explorer.notes += [
            f"{sample.name} had other inflows than {first.name}, so the time series leave it out."
            for sample in colours
            if sample not in alike
        ]
        section.explorer = len(self.explorers), explorer
        self.explorers.append(explorer.data(self.data, spreads, self.budget, self.save))
        place, parts = 0 if problem.size == 1 else None, ("storage", "outflow") * spreads.exist
        found: list[Chart | Plot | None] = [spreads.plot(part, place, [part]) for part in parts]
        if fair:
            found += [durations(problem, fair), *dispatch_figures(problem, fair)]
        section.figures["spread"] = self.embed(found)


def _by_name(colours: dict[Sample, str]) -> dict[str, str]:
    return {sample.name: colour for sample, colour in colours.items()}


def _overview(sections: Sequence[Section]) -> Iterator[Table]:
    """For each problem that comes in several cases, as in a sweep or under changed inflows."""
    by_name = defaultdict(list)
    for section in (section for section in sections if section.study.is_ranked):
        by_name[section.study.problem.name].append(section)
    for name, cases in ((name, cases) for name, cases in by_name.items() if len(cases) > 1):
        rows, columns = [], {"case": Column("case", "case"), "policy": Column("policy", "policy")}
        for case in cases:
            for sample in case.study.ordered[:_DRAWN]:
                row: dict[str, Any] = {"case": case.title, "policy": sample.name}
                for measure in (measure for measure in case.measures if measure.leads):
                    key = with_unit(measure.name, measure.shown_unit)
                    columns[key], row[key] = Column(key, key, measure.show), measure.values[sample]
                rows.append(row)
        yield Table(f"The cases of {name}", list(columns.values()), rows)


def _assumptions(result: Result) -> list[Table]:
    """A result's own tables, without the gaps, which the page has given already."""
    method, *others = result_tables(result)[1:]
    rows = [row for row in method.rows if not row["name"].strip().startswith("gap ")]
    return [replace(method, rows=rows), *others]


def make_page(
    results: Sequence[Result],
    title: str | None,
    complain: Callable[[str], None],
    keep: Callable[[int, Chart], None] | None = None,
    baseline: str | None = None,
) -> str:
    """`keep` is handed each figure, with its number. `baseline` names today's rule."""
    if baseline is not None:
        check_name(results, baseline)
    groups, sections = comparison.group(results), list[Section]()
    tables = comparison.compare(results, complain, values_only=True)
    trade_offs = fronts([result for result in results if result.metrics.get("objectives")])
    illustrator = _Illustrator(keep, MOST_VALUES // min(len(groups), ILLUSTRATED_PROBLEMS))
    studies = [_study(*pair, results, baseline) for pair in zip(groups, tables, strict=True)]
    # A front's baseline is shown with the front, and needs no section of its own.
    borrowed = [s.baseline.result for s in studies if s.baseline and s.baseline not in s.ranked]
    with drawing():
        for members, table, study in zip(groups, tables, studies, strict=True):
            if not members[1:] and members[0] in borrowed:
                continue
            measures, own_title = Measures(study), comparison.title_of(members[0])
            section = Section(own_title, study, measures.all(), *measures.by_demand(), table)
            section.notes = [_thinning_note(s) for s in study.ranked if s.result.summary.thinning]
            for text in section.notes:
                complain(f"{text} `reso simulate` with --traces all writes a result that has them.")
            if len(sections) < ILLUSTRATED_PROBLEMS:
                own = [f for f in trade_offs if any(p.result in members for p in f.points)]
                trade_offs = [front for front in trade_offs if front not in own]
                illustrator.illustrate(section, own)
            sections.append(section)

    names = list(dict.fromkeys(result.summary.problem for result in results))
    data = illustrator.data
    return render_page(
        "report.html",
        title=title or f"Operating {', '.join(names[:3])}{' and others' * (len(names) > 3)}",
        sections=sections,
        overview=list(_overview(sections)),
        basis=basis,
        verdict=verdict,
        baseline_note=baseline_note,
        standing=standing,
        illustrated=ILLUSTRATED_PROBLEMS,
        data=data.script(explorers=illustrator.explorers),
        scripts=plot_scripts() if data.plots else [],
    )
