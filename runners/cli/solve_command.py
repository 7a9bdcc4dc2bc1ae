"""`wearplan solve`."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ...data.loading.failure_logs import fitted_in
from ...formulations.core.errors import CaseError
from ...formulations.core.phrases import counted, format_result, listed
from .. import solving as solution
from ..presentation.registry import presenter_of
from ..presentation.results import family_for
from ..presentation.table import Table
from ..result import Result, was_interrupted
from . import views
from .delivery import deliver, prepare
from .options import AsJson, CaseName, Gap, Out, Rules, Seed, Settings, SolverName, Tables, TimeLimit, read_share
from .printing import print_table, progress_line, say
from .rules import load_rules

if TYPE_CHECKING:
    from ..uncertainty import Uncertainty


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
    assessed, interrupted = None, False
    with progress_line() as progress:
        how |= {"seed": seed, "progress": progress}
        if uncertainty:
            from ..uncertainty import DEFAULT_DRAWS, DEFAULT_REGRET, assess_uncertainty, check_can_assess

            share, count = (
                DEFAULT_REGRET if (given := read_share(regret)) is None else given,
                DEFAULT_DRAWS if draws is None else draws,
            )
            check_can_assess(case, share, count)
            result = solution.solve(case, method=method, **how)
            if result.objective is not None and not was_interrupted(result):
                try:
                    assessed = assess_uncertainty(result, regret=share, draws=count, **how)
                except KeyboardInterrupt:
                    interrupted = True
        else:
            result = solution.solve(case, method=method, **how)
    if fitted_in(case):
        own = {each.name: getattr(result, each.name) for each in fields(Result) if each.init}
        deliver(_FromLog(**own, uncertainty=assessed), _show_from_log, tables or [], out, json, interrupted)
    else:
        deliver(result, views.show_result, tables or [], out, json)


@dataclass(frozen=True, eq=False)
class _FromLog(Result):
    """A result that also reports the fit behind it."""

    uncertainty: "Uncertainty | None"

    def to_dict(self, tables: Iterable[str] = ()) -> dict[str, Any]:
        fitted = fitted_in(self.case)
        assessed = {"uncertainty": self.uncertainty.to_dict()} if self.uncertainty else {}
        return super().to_dict(tables) | {"fit": fitted and fitted.fit.to_dict(), **assessed}


def _show_from_log(result: _FromLog, tables: Iterable[str]) -> None:
    views.show_result(result, tables)
    if fitted := fitted_in(result.case):
        print()
        for group, fit in fitted.groups.items():
            say(f"Fitted to {counted(fit.failures, 'failure')}{f' of {group}' if group else ''}: {fit.formula}.")
    if result.uncertainty:
        _show_uncertainty(result.uncertainty, result)


def _show_uncertainty(assessed: "Uncertainty", result: Result) -> None:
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
