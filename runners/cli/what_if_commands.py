"""`wearplan sensitivity` and `wearplan warranty`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from ...formulations.core.phrases import format_input, format_result
from ..presentation.output import PLOT_ENDINGS, as_json, check_destination, write_text
from ..presentation.registry import presenter_of
from ..presentation.spreadsheets import write_table
from ..presentation.table import Table
from . import views
from .delivery import prepare, warn_of
from .exits import Exit
from .options import AsJson, CaseName, Gap, Out, Rules, Settings, SolverName, TimeLimit, read_share
from .printing import print_table, progress_line, say
from .rules import load_rules

if TYPE_CHECKING:
    from ..studies.sensitivities import Sensitivity
    from ..studies.warranties import WarrantyValue


def sensitivity(
    source: CaseName,
    keys: Annotated[list[str] | None, Option("--key", metavar="KEY", help="Only this input; repeatable.")] = None,
    regret: Annotated[
        str | None, Option(metavar="SHARE", help="The extra cost at which a decision still holds.")
    ] = None,
    plot: Annotated[Path | None, Option(metavar="PATH", help="Draw the tornado, as .png, .svg or .pdf.")] = None,
    solver: SolverName = None,
    gap: Gap = None,
    time_limit: TimeLimit = None,
    extend: Rules = None,
    settings: Settings = None,
    out: Out = None,
    json: AsJson = False,
) -> None:
    """How far each input may move before the decision changes."""
    from ..studies import sensitivities

    case = prepare(source, settings, None, out, extend)
    if plot is not None:
        check_destination(plot, PLOT_ENDINGS, [extend, *case.files])
    how: dict[str, Any] = {"solver": solver, "gap": gap, "time_limit": time_limit, "extend": load_rules(extend)}
    with progress_line() as progress:
        found = sensitivities.sensitivity(case, regret=read_share(regret), keys=keys, progress=progress, **how)
    warn_of(found.result)
    if json:
        print(as_json(found.to_dict()))
    else:
        _show_sensitivity(found)
    if found.result.objective is None:
        raise typer.Exit(Exit.NO_PLAN)
    if out is not None and out.suffix.lower() == ".json":
        write_text(out, as_json(found.to_dict()) + "\n")
    elif out is not None:
        write_table(out, found.rows, "Sensitivity")
    if plot is not None:
        from ..presentation.figures import save_figure

        save_figure(found.plot(), plot)


def _show_sensitivity(found: "Sensitivity") -> None:
    result, columns = found.result, found.rows.columns
    if result.objective is None:
        views.show_result(result)
        return
    presenter = presenter_of(result.case)
    say(f"{presenter.recommend(result.case, result.decisions)} It costs {presenter.objective_text(result.objective)}.")

    def numbers(name: str) -> list[str]:
        return [
            f"{'x ' * is_factor}{value:,.6g}"
            for value, is_factor in zip(columns[name], columns["is_factor"], strict=True)
        ]

    ranges = {"input": columns["input"], "value": numbers("value"), "from": numbers("low"), "to": numbers("high")}
    standard = (
        f"within {100 * found.regret:.3g}% of the best" + " found" * (result.status != "optimal")
        if found.regret
        else "optimal"
    )
    note = '"x": a list or column, moved as a whole by that factor.' * any(columns["is_factor"])
    print_table(
        Table(
            f"Where it stays {standard}",
            ranges | {"below that": columns["below"], "above that": columns["above"]},
            note,
        ),
        whole=True,
    )
    effects = {"input": columns["input"], "less": numbers("less"), "change": columns["change_if_less"]}
    effects |= {"more": numbers("more"), "its change": columns["change_if_more"]}
    note = "Whole numbers move by 1 at least. Blank: that value is not allowed, or leaves no plan."
    if result.status != "optimal":
        note += " These costs are not proved optimal, so a change smaller than the gap means little."
    table = Table(
        "What 10% less or more does to the least cost",
        effects,
        note,
        {"its change": "change"},
        ("change", "its change"),
    )
    print_table(table, whole=True)


def warranty(
    source: CaseName,
    length: Annotated[float, Option(metavar="L", help="The length of the warranty on offer.")],
    solver: SolverName = None,
    gap: Gap = None,
    time_limit: TimeLimit = None,
    extend: Rules = None,
    settings: Settings = None,
    json: AsJson = False,
) -> None:
    """What another warranty is worth to the buyer, and costs the vendor."""
    from ..studies import warranties

    case, rules = prepare(source, settings, None, None), load_rules(extend)
    with progress_line() as progress:
        value = warranties.warranty(
            case, length, solver=solver, gap=gap, time_limit=time_limit, extend=rules, progress=progress
        )
    warn_of(value.current)
    warn_of(value.offered)
    if json:
        print(as_json(value.to_dict()))
    else:
        _show_warranty(value)
    raise typer.Exit(Exit.NO_PLAN if value.worth is None else Exit.DONE)


def _show_warranty(value: "WarrantyValue") -> None:
    results, presenter = (value.current, value.offered), presenter_of(value.current.case)
    if value.worth is None or value.vendor_costs is None or value.vendor_extra is None:
        length, result = next(
            (length, each) for length, each in zip(value.lengths, results, strict=True) if each.objective is None
        )
        say(f"With a warranty of {format_input(length)} there is no plan to price.")
        views.show_result(result)
        return
    basis = "on each machine bought" if value.per_machine else "(a present sum for the whole plan)"
    change = f"a warranty of {format_input(value.lengths[1])} in place of {format_input(value.lengths[0])}"
    if value.worth >= 0:
        say(f"Pay at most {format_result(value.worth)} {basis} for {change}.")
    else:
        say(f"Ask for at least {format_result(-value.worth)} {basis} to accept {change}.")
    vendor = (
        f"It {'costs' if value.vendor_extra >= 0 else 'saves'} the vendor "
        f"{format_result(abs(value.vendor_extra))} in repairs"
    )
    room, proved = value.worth - value.vendor_extra, value.is_proved
    if abs(room) <= 1e-6 * max(abs(value.worth), abs(value.vendor_extra)):
        say(f"{vendor}, so at that price both just break even.")
    elif not proved and (value.doubt is None or abs(room) <= value.doubt):
        say(f"{vendor}. Whether both can gain is undecided.")
    elif room > 0:
        say(
            f"{vendor}, so both gain at a price from {format_result(value.vendor_extra)} "
            f"to {format_result(value.worth)}."
        )
    else:
        say(f"{vendor}, so there is no price at which both gain.")
    if not proved:
        say(
            "The plans are not proved optimal"
            + ("." if value.doubt is None else f", so the worth may be off by {format_result(value.doubt)}.")
        )
    columns = {
        "warranty": list(map(format_input, value.lengths)),
        "objective": [each.objective for each in results],
        "vendor_cost": value.vendor_costs,
        "decisions": [presenter.brief(each.case, each.decisions) for each in results],
    }
    print()
    print_table(Table("", columns, headings={"objective": presenter.objective_name}, precise=["objective"]))
