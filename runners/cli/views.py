"""What each kind of result looks like in a terminal."""

from collections.abc import Iterable
from functools import partial

from ...formulations.core.phrases import format_result
from ..comparison import Comparison
from ..evaluation import Evaluation
from ..presentation.registry import presenter_of
from ..presentation.results import cost_text, family_for, plain_table, sale_remarks, solution_of
from ..presentation.table import Table
from ..result import Result
from .printing import print_table, say


def show_result(result: Result, tables: Iterable[str] = ()) -> None:
    presenter = presenter_of(result.case)
    _show_what_was_read(result)
    if result.objective is None:
        say(f"{result.case.source}: {result.status} ({result.method})")
        say(_why_no_plan(result))
        return
    say(presenter.recommend(result.case, result.decisions))
    say(f"{presenter.objective_name.capitalize()}: {cost_text(result)}, {_standing(result)}.")
    for note in (*presenter.findings(result.case, result.decisions), *solution_of(result).notes, *sale_remarks(result)):
        say(note)
    _show_tables(result, tables)


def show_evaluation(own: Evaluation, tables: Iterable[str] = ()) -> None:
    presenter, best = presenter_of(own.case), own.optimum
    brief, text = partial(presenter.brief, own.case), presenter.objective_text
    _show_what_was_read(own)
    if own.objective is None:
        say(f"Yours: {brief(own.decisions)}. {own.reason}")
    else:
        say(f"Yours: {brief(own.decisions)}, {presenter.objective_name} {text(own.objective)}.")
    if best.objective is None:
        say(f"Best:  {best.status}. {_why_no_plan(best)}")
    else:
        say(f"Best:  {brief(best.decisions)}, {text(best.objective)}, {_standing(best)}.")
    if own.excess and own.contrast:
        share = f" ({own.excess / abs(best.objective):.2%})" if best.objective else ""
        say(f"Yours costs {format_result(own.excess)} more{share}. {own.contrast['explanation']}")
    elif own.excess is not None:
        proof = "" if own.gap is None else f", and within {_percent(own.gap)} of the optimum"
        is_optimal = own.status == "optimal" and (own.gap or 0) <= 2e-6
        say("Yours is optimal." if is_optimal else f"Yours is no worse than the best found{proof}.")
    for name, rows in own.contrast.items():
        if isinstance(rows, list) and rows:
            print_table(Table(name.capitalize(), {column: [row[column] for row in rows] for column in rows[0]}))
    if own.objective is not None:
        _show_tables(own, tables)


def comparison_table(comparison: Comparison) -> Table:
    results, simulation = comparison.results, comparison.simulation
    family = family_for(results[0])
    rows: list[tuple[object, ...]] = [
        (
            each.method,
            _status_word(each),
            each.objective,
            each.bound,
            each.seconds,
            presenter_of(results[0].case).brief(each.case, each.decisions) if each.decisions else None,
        )
        for each in results
    ]
    if simulation is not None:
        rows.append(("simulation", f"{simulation.runs:,} runs", simulation.mean, None, None, None))
    names: list[str] = ["method", "status", "objective", "bound", "seconds", "decisions"]
    columns, amounts = dict(zip(names, zip(*rows, strict=True), strict=True)), ("objective", "bound")
    return Table("", columns, money=amounts, precise=amounts * family.objective_is_rate, unprinted=("seconds",))


def show_comparison(comparison: Comparison, with_schedule: bool) -> None:
    best, first, simulation = comparison.best, comparison.results[0], comparison.simulation
    presenter = presenter_of(first.case)
    _show_what_was_read(first)
    say(f"{first.case.source}: {presenter.objective_name}")
    print()
    print_table(comparison_table(comparison))
    print()
    if simulation is not None:
        spread = (
            f"90% of runs cost {format_result(simulation.percentile_5)} to {format_result(simulation.percentile_95)}"
        )
        say(f"simulation: standard error {format_result(simulation.standard_error)}; {spread}.")
    for result in comparison.results:
        remarks = list(solution_of(result).notes)
        if result.reason and result.objective is None and _status_word(result) not in ("skipped", "bound"):
            remarks.append(_why_no_plan(result))
        elif result.reason and result.status == "feasible":
            remarks.append(f"Not proved: {result.reason}.")
        if remarks:
            say(f"{result.method}: {' '.join(remarks)}")
    for note in comparison.notes:
        say(note)
    if comparison.price_of_rules is not None:
        price = format_result(comparison.price_of_rules)
        say(f"{first.method} leaves out your rules, so its optimum is a bound. The rules cost {price}.")
    if comparison.reference and comparison.reference.agrees is not False:
        say(f"Your reference: {comparison.reference.explanation}")
    say({True: "The answers agree.", False: "The answers DISAGREE:", None: "Not cross-checked."}[comparison.agree])
    for disagreement in comparison.disagreements:
        say(f"- {disagreement}")
    if best is not None and with_schedule and comparison.agree is not False:
        print()
        say(" ".join([presenter.recommend(best.case, best.decisions), *sale_remarks(best)]))
        _show_tables(best, ())


def _show_what_was_read(result: Result) -> None:
    if sentences := presenter_of(result.case).describe_input(result.case):
        say(" ".join(sentences))
        print()


def _show_tables(result: Result, asked: Iterable[str]) -> None:
    usual = presenter_of(result.case).printed_tables(result.case)
    for name in dict.fromkeys([*usual, *asked]):
        if (table := plain_table(result, name)) is not None:
            print_table(table)
        elif name not in usual:
            say(f"There is no {name} table for this result.")


def _standing(result: Result) -> str:
    by = f"{result.method} on {result.details['solver']}" if "solver" in result.details else result.method
    if result.status == "optimal":
        return f"proved optimal by {by}" + (f" to a gap of {_percent(result.gap)}" if (result.gap or 0) > 2e-6 else "")
    proof = "with no proved bound" if result.gap is None else f"proved within {_percent(result.gap)} of the optimum"
    return f"found by {by}, {proof}" + (f" ({result.reason})" if result.reason else "")


def _percent(share: float | None) -> str:
    return f"{100 * (share or 0):.3g}%"


def _status_word(result: Result) -> str:
    if result.details.get("skipped"):
        return "skipped"
    is_bound = solution_of(result).bound_only or (
        result.details.get("without_added_rules") and result.bound is not None
    )
    return "bound" if is_bound else result.status


def _why_no_plan(result: Result) -> str:
    reason = result.reason or "The cost has no lower bound." * (result.status == "unbounded") or "No plan was found."
    return reason if reason.endswith(".") else f"No plan was found: {reason}."
