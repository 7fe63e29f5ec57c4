from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import typer

from reservoir_cli.cli import flags
from reservoir_cli.cli.terminal import Display, print_json, print_tables
from reservoir_cli.errors import InputError
from reservoir_cli.progress import one_way, spans

if TYPE_CHECKING:
    from reservoir_cli.reporting.tables import Table
    from reservoir_cli.studies.yields import Answer


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


def yields(
    file: flags.File,
    reliability: Annotated[
        list[str] | None,
        _option("SHARE", "As 95%; repeatable. Default: the goal's, or 95%.", "--reliability", "-r"),
    ] = None,
    target: Annotated[
        list[str] | None,
        _option("YIELD", "Find the storage for this volume a year, or this rate; repeatable."),
    ] = None,
    basis: Annotated[
        str | None, _option("years|periods", "What reliability counts. Default: years.")
    ] = None,
    demand: Annotated[
        list[str] | None, _option("NAME", "Scale only this demand; repeatable. Default: all.")
    ] = None,
    reservoir: Annotated[
        str | None, _option("NAME", "Resize only this one. Default: all, in proportion.")
    ] = None,
    repeat: Annotated[
        bool, typer.Option("--repeat", help="Run a record twice, so that its end meets its start.")
    ] = False,
    option: Annotated[
        list[str] | None, _option("KEY=VALUE", "Set an option of pso; repeatable.")
    ] = None,
    settings: flags.Settings = None,
    seed: flags.Seed = None,
    threads: flags.Threads = None,
    form: flags.TableFormat = flags.Format.table,
    json: flags.Json = False,
    quiet: flags.Quiet = False,
) -> None:
    """Find the yield of a storage, or the storage for a yield."""
    from reservoir_cli.evaluation.method import Context
    from reservoir_cli.experiments.runner import Notices
    from reservoir_cli.jit.clock import clock_without_compiling
    from reservoir_cli.jit.threads import set_threads
    from reservoir_cli.studies.yields import Question, answer

    if reservoir and not target:
        raise InputError("--reservoir names the one to resize; add --target YIELD")
    set_threads(threads)
    config, options = flags.read_config(file, settings), flags.assignments(option, "--option")
    questions = [
        Question(share, basis, demand or (), aim, reservoir, repeat)
        for share in reliability or [None]  # type: ignore[list-item]
        for aim in target or [None]  # type: ignore[list-item]
    ]
    with Display(quiet) as display, clock_without_compiling(display.compiling):
        seed = config.seed if seed is None else seed
        notice, answers = Notices(display).add, []
        for question, span in zip(questions, spans([1] * len(questions)), strict=True):
            context = Context(seed, one_way(display.progress, *span), notice)
            answers.append(answer(config, question, options, context))
    if json:
        print_json({"problem": answers[0].problem.name, "answers": [_row(a) for a in answers]})
    else:
        print_tables([_table(answers, bool(target))], form)


def _row(found: Answer) -> dict[str, Any]:
    problem, checked = found.problem, found.checked or {}
    stores = [problem.reservoirs[i] for i in problem.listed if problem.reservoirs[i].stores]
    # Where no storage is needed, a trace of one is left.
    sizes = {r.name: r.capacity * (r.capacity > 1e-7 * found.target) for r in stores}
    low, high = checked.get("reliability_interval") or (None, None)
    least, most = found.interval or (None, None)
    return {
        "reliability": found.goal.reliability,
        "basis": found.goal.basis,
        "yield": found.target,
        "share_of_inflow": found.target / found.inflow if found.inflow else None,
        "storage": sum(sizes.values()),
        "capacities": sizes,
        "years": found.years,
        "reached": found.reached,
        "checked": checked.get("reliability"),
        "checked_low": low,
        "checked_high": high,
        "interval_low": least,
        "interval_high": most,
    }


def _rests_on_record(found: Answer) -> bool:
    model = found.problem.inflows
    return model.model == "record" or getattr(model, "record", None) is not None


def _table(answers: list[Answer], is_sizing: bool) -> Table:
    from reservoir_cli.reporting.summaries import with_unit
    from reservoir_cli.reporting.tables import Column, Table, figure, rough

    first, rows = answers[0], [_row(found) for found in answers]
    problem, volume, percent = first.problem, first.problem.units.volume, "{:.2%}".format
    year = "a year" if problem.time.step else "a cycle" if problem.time.cyclic else "in all"
    names = list(rows[0]["capacities"]) if is_sizing and len(problem.storing) > 1 else []
    for row in rows:
        row |= {f"capacity: {name}": row["capacities"][name] for name in names}
    interval = [Column("interval_low", "from", rough), Column("interval_high", "to", rough)]
    columns = [
        Column("reliability", "reliability", percent),
        Column("basis"),
        Column("yield", f"yield ({f'{volume} {year}'.strip()})"),
        *interval * (not is_sizing),
        Column("share_of_inflow", "of inflow", "{:.1%}".format),
        Column("storage", with_unit("storage", volume)),
        *interval * is_sizing,
        *(Column(f"capacity: {name}", name) for name in names),
        Column("reached", "reached", percent),
        Column("checked", "on other inflows", percent),
        Column("checked_low", "from", percent),
        Column("checked_high", "to", percent),
    ]
    years = sorted({figure(round(found.years, 1)) for found in answers}, key=len)
    source = "the record" if problem.inflows.model == "record" else "synthetic inflow"
    note = (
        f"Reliability is the share of {first.goal.basis} in which every demand is met in full, "
        f"over {' or '.join(years)} {'years' if problem.time.step else 'cycles'} of {source}."
    )
    if any(found.interval for found in answers):
        cause = "a record of this length" if _rests_on_record(first) else "the draws"
        what = "storage" if is_sizing else "yield"
        note += f" The {what} has a 95% interval, for the chance in {cause}."
        if any(found.interval and found.interval[1] is None for found in answers):
            note += " An empty end means that the inflows set no limit."
    note += " So has the reliability on other inflows." * bool(rows[0]["checked_low"])
    title = "storage for a yield" if is_sizing else "reliable yield"
    return Table(f"{problem.name}: {title}", columns, rows, [note])
