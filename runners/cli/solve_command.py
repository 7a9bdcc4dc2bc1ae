"""`wearplan solve`."""

from collections.abc import Iterable
from typing import Annotated, Any

from typer import Option

from ...data.loading.failure_logs import fitted_in
from ...formulations.core.errors import CaseError
from ...formulations.core.phrases import counted, format_result, listed
from .. import solving as solution
from ..presentation.registry import presenter_of
from ..presentation.results import family_for
from ..presentation.table import Table
from ..result import Result, Uncertainty
from . import views
from .delivery import deliver, prepare
from .options import AsJson, CaseName, Gap, Out, Rules, Seed, Settings, SolverName, Tables, TimeLimit, read_share
from .printing import print_table, progress_line, say
from .rules import load_rules


def solve(
    source: CaseName,
    method: Annotated[str | None, Option(metavar="NAME", help="By default the fastest that can take the case.")] = None,
    solver: SolverName = None,
    gap: Gap = None,
    time_limit: TimeLimit = None,
    extend: Rules = None,
    uncertainty: Annotated[
        bool, Option("--uncertainty", help="Test the decision on other laws that the case's log allows.")
    ] = False,
    regret: Annotated[
        str | None, Option(metavar="SHARE", help="The extra cost that counts as near the best; 1% by default.")
    ] = None,
    draws: Annotated[int | None, Option(metavar="N", help="How many laws to try; 200 by default.")] = None,
    seed: Seed = 0,
    settings: Settings = None,
    tables: Tables = None,
    out: Out = None,
    json: AsJson = False,
) -> None:
    """Find the best plan."""
    if not uncertainty and (regret, draws) != (None, None):
        raise CaseError("--regret and --draws belong to --uncertainty; add that")
    case = prepare(source, settings, tables, out, extend)
    how: dict[str, Any] = {"solver": solver, "gap": gap, "time_limit": time_limit, "extend": load_rules(extend)}
    how |= {"uncertainty": uncertainty, "regret": read_share(regret), "draws": draws, "seed": seed}
    with progress_line() as progress:
        result = solution.solve(case, method=method, progress=progress, **how)
    deliver(result, _show_with_fit, tables or [], out, json)


def _show_with_fit(result: Result, tables: Iterable[str]) -> None:
    views.show_result(result, tables)
    if fitted := fitted_in(result.case):
        print()
        for group, fit in fitted.groups.items():
            say(f"Fitted to {counted(fit.failures, 'failure')}{f' of {group}' if group else ''}: {fit.formula}.")
    if result.uncertainty:
        _show_uncertainty(result.uncertainty, result)


def _show_uncertainty(assessed: Uncertainty, result: Result) -> None:
    chosen, near = assessed.chosen, f"{100 * assessed.regret:.3g}%"
    verdict = (
        f"Of {assessed.draws:,} laws that the log allows, this decision is within {near} of the best for "
        f"{_percent(chosen.within)}."
    )
    if chosen.expected_regret is not None:
        share = "" if chosen.relative_regret is None else f" ({chosen.relative_regret:.2%})"
        verdict += f" Its expected regret is {presenter_of(result.case).objective_text(chosen.expected_regret)}{share}."
    if chosen.not_allowed:
        lacking = " or comes to a state that it has no action for," * family_for(result).decides_by_policy
        verdict += (
            f" For {_percent(chosen.not_allowed)} it breaks a rule or a limit,{lacking} which that regret leaves out."
        )
    say(verdict)
    if assessed.ranges:
        spans = (
            f"{name} {format_result(low)} to {format_result(high)}" for name, (low, high) in assessed.ranges.items()
        )
        say(f"Nine in ten of their own optima have {listed(spans)}.")
    for note in assessed.notes:
        say(note)
    if not assessed.rivals:
        say("No rival decision was found.")
        return
    rows = [chosen, *assessed.rivals]
    briefs = [each.brief for each in rows]
    variants = [
        f"{brief} (variant {briefs[: at + 1].count(brief)})" if brief in briefs[:at] else brief
        for at, brief in enumerate(briefs)
    ]
    columns = {
        "decision": [f"{chosen.brief} (chosen)", *variants[1:]],
        "best of these": [_percent(each.best) for each in rows],
        f"within {near}": [_percent(each.within) for each in rows],
        "expected regret": [each.expected_regret for each in rows],
        "not allowed": [_percent(each.not_allowed) for each in rows],
    }
    unprinted = ["not allowed"] * (not any(each.not_allowed for each in rows))
    print_table(Table("The decision and its rivals", columns, money=["expected regret"], unprinted=unprinted))


def _percent(share: float) -> str:
    """Never 0% or 100% by rounding."""
    return f"{share:.0%}" if share in (0, 1) or 0.01 <= share <= 0.99 else f"{share:.2%}"
