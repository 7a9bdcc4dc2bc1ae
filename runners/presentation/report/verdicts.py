"""What a report may say of a result: how far it is proved, how far it is checked, and what it saves."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from ....formulations.core.phrases import format_result
from ....formulations.core.solution import Baseline
from ..registry import presenter_of
from ..results import ComparisonView, ResultView, family_for, solution_of

# The default gap, with gap for rounding. A wider one is never called optimal, whatever gap was asked for.
_PROVED = 2e-6
_UNPROVED = "a plan, not proved"


@dataclass(frozen=True)
class Verdict:
    tone: Literal["good", "warning", "bad"]
    headline: str
    detail: str


@dataclass(frozen=True)
class Saving:
    """What the plan saves against a baseline policy, in the objective's units and as a share of that policy's cost."""

    baseline: Baseline
    amount: float | None
    share: float | None


def proof_of(result: ResultView, others: Iterable[ResultView] = ()) -> Verdict:
    """Say whether a result is proved optimal. Other methods' bounds count, if found under the same constraints."""
    assert result.objective is not None
    if solution_of(result).user_objective:
        if result.status == "optimal" and (result.gap or 0) <= _PROVED:
            return Verdict("good", "Proved optimal.", "On these inputs, no allowed plan does better on your objective.")
        return Verdict("warning", "Not proved optimal.", "Another plan may do better on your objective.")
    peers = [result, *(each for each in others if not each.details.get("without_added_rules"))]
    bounds = [each.bound for each in peers if each.bound is not None]
    if not bounds:
        return Verdict("warning", "Not proved optimal.", "It is the best that was found, and a cheaper plan may exist.")
    gap = max(result.objective - max(bounds), 0.0)
    if gap <= _PROVED * abs(result.objective) and any(each.status == "optimal" for each in peers):
        margin = f", by more than {format_result(gap)}" if gap > 1e-9 * abs(result.objective) else ""
        return Verdict("good", "Proved optimal.", f"On these inputs, no allowed plan costs less{margin}.")
    share = f" ({percent(gap / abs(result.objective))})" if result.objective else ""
    return Verdict("warning", "Not proved optimal.", f"A better plan could save at most {format_result(gap)}{share}.")


def check_of(comparison: ComparisonView) -> Verdict:
    """Say how far the methods and the simulation confirm each other."""
    if comparison.agree is False:
        return Verdict("bad", "The checks disagree.", "Do not act on any number here until that is explained.")
    simulated = "" if comparison.simulation is None else " A simulation bears out the plan's cost."
    if comparison.agree is None:
        return Verdict("warning", "Not cross-checked.", f"There are not two methods' answers to compare.{simulated}")
    if comparison.verified:
        detail = "A separate calculation confirms the plan's cost, and how far it can be from the best."
        return Verdict("good", "Cross-checked.", detail + simulated)
    if comparison.best is None:
        if len({each.status for each in comparison.results}) == 1:
            return Verdict("good", "Cross-checked.", "Both methods find this.")
        return Verdict("warning", "Only partly cross-checked.", "One method alone finds this.")
    if sum(status_of(each) in ("optimal", _UNPROVED) for each in comparison.results) < 2:
        detail = "One method found this plan; the other could only give a bound."
        return Verdict("warning", "Only partly cross-checked.", detail + simulated)
    if comparison.notes:
        detail = "The two methods do not contradict each other, but the check is loose."
        return Verdict("warning", "Only partly cross-checked.", detail + simulated)
    return Verdict("good", "Cross-checked.", f"Two separate methods give consistent answers.{simulated}")


def status_of(result: ResultView) -> str:
    """Return a method's outcome in the report's words."""
    if result.details.get("skipped"):
        return "skipped"
    if solution_of(result).bound_only or result.details.get("without_added_rules"):
        return "bound only"
    if result.status == "feasible" or (result.status == "optimal" and (result.gap or 0) > _PROVED):
        return _UNPROVED
    return result.status.replace("_", " ")


def why_no_plan(results: Iterable[ResultView]) -> tuple[str, str]:
    """Return a headline and the reason for there being no plan, from the method that proved the most."""
    headlines = {
        "infeasible": "No plan keeps all the rules and limits.",
        "unbounded": "No plan is the best: the cost can always be lowered further.",
    }
    last_first = list(results)[::-1]
    for result in last_first:
        if result.status in headlines and not result.details.get("without_added_rules"):
            return headlines[result.status], result.reason or ""
    return "No plan was found, though one may exist.", next((each.reason for each in last_first if each.reason), "")


def savings_of(result: ResultView) -> list[Saving]:
    """Return the saving against each baseline policy. It leaves out the cost that `extend` added."""
    assert result.cost is not None
    base_cost, savings = result.cost - solution_of(result).added_cost, []
    for baseline in presenter_of(result.case).baselines(result.case):
        if baseline.cost is None:
            savings.append(Saving(baseline, None, None))
            continue
        is_same = abs(baseline.cost - base_cost) <= max(family_for(result).near_enough, 1e-9) * abs(base_cost)
        amount = 0.0 if is_same else baseline.cost - base_cost
        savings.append(
            Saving(baseline, amount, amount / baseline.cost if baseline.cost > 0 and base_cost >= 0 else None)
        )
    return savings


def beaten_by_a_baseline(result: ResultView, savings: Iterable[Saving]) -> Verdict | None:
    """Return a verdict against a plan that a baseline policy beats, unless it ignores user constraints on the plan."""
    margin = _PROVED * abs(result.objective or 0)
    if solution_of(result).extended or all((each.amount or 0) >= -margin for each in savings):
        return None
    advice = "Do not sign this plan: solve again, with more time or a smaller gap."
    return Verdict("bad", "A baseline policy costs less.", advice)


def saving_sentence(result: ResultView, savings: Iterable[Saving]) -> str:
    """State the saving against the cheapest baseline policy, so that a poor one never makes the headline."""
    least = min((each for each in savings if each.amount is not None), key=lambda each: each.amount or 0, default=None)
    if least is None:
        return ""
    baseline = f"the best of the baseline policies below ({least.baseline.name[0].lower()}{least.baseline.name[1:]})"
    if not least.amount:
        return f"That is the same as {baseline}."
    size = presenter_of(result.case).objective_text(abs(least.amount))
    size += "" if least.share is None else f" ({percent(abs(least.share))})"
    return f"That is {size} {'less' if least.amount > 0 else 'more'} than {baseline}."


def percent(share: float) -> str:
    """Format a share as a percentage, which rounding never makes 0% or 100%."""
    if 0.9995 <= share < 1:
        return "over 99.9%"
    return f"{share:.1%}" if abs(share) >= 0.001 or not share else f"{100 * share:.2g}%"
