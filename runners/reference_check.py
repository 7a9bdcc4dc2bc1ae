"""Check an analyst's own answer against a solved case."""

from dataclasses import dataclass, field
from typing import Any

from ..data.loading.reference_answers import Reference
from ..formulations.core.errors import CaseError
from ..formulations.core.family import Family
from ..formulations.core.phrases import format_input, format_result
from ..formulations.core.schema import Case
from ..formulations.core.solution import Decisions
from ..formulations.core.solver import Request
from .evaluation import judge
from .result import Result

# Another tool's arithmetic, where it prints more digits than it gets right.
_OTHER_ROUNDING = 1e-9


@dataclass(frozen=True)
class ReferenceCheck:
    agrees: bool | None
    """None where nothing was proved to check it against."""
    explanation: str
    objective: float | None
    """As the reference states it."""
    cost: float | None = None
    """Of the reference's decisions, priced here."""
    contrast: dict[str, Any] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        own = {"agrees": self.agrees, "explanation": self.explanation, "objective": self.objective, "cost": self.cost}
        return {"first_wrong_period": None} | self.contrast | own


def read_own_decisions(family: Family[Any], case: Case, reference: Reference) -> Decisions | None:
    try:
        return family.read_decisions(case, reference.decisions) if reference.decisions else None
    except CaseError as error:
        raise CaseError(f"{reference.source}: {error}") from None


def check_reference(
    reference: Reference, decisions: Decisions | None, best: Result, request: Request
) -> ReferenceCheck:
    stated = reference.objective
    if decisions is None:
        assert stated is not None
        return ReferenceCheck(*_check_objective(stated, reference.tolerance, best), stated)
    own = judge(decisions, best, request)
    if own.objective is None:
        return ReferenceCheck(False, own.reason or "It could not be priced.", stated, None, own.contrast)
    faults = []
    if stated is not None and abs(stated - own.objective) > reference.tolerance + _OTHER_ROUNDING * abs(stated):
        faults.append(f"It states {format_input(stated)}, but its decisions cost {format_result(own.objective)}.")
    if own.excess and own.contrast:
        faults.append(f"It costs {format_result(own.excess)} more than the best. {own.contrast['explanation']}")
    elif best.status in ("infeasible", "unbounded"):
        faults.append(f"Its decisions cost {format_result(own.objective)}, but the case is {best.status}.")
    elif best.bound is not None and own.objective < best.bound - 1e-6 * abs(best.bound) and own.excess:
        faults.append(f"It costs {format_result(own.objective)}, below the bound proved here. Please report this case.")
    if faults:
        return ReferenceCheck(False, " ".join(faults), stated, own.objective, own.contrast)
    verdict = "are optimal" if best.status == "optimal" else "are as good as any found here"
    return ReferenceCheck(True, f"Its decisions {verdict}, at {format_result(own.objective)}.", stated, own.objective)


def _check_objective(stated: float, tolerance: float, best: Result) -> tuple[bool | None, str]:
    room = tolerance + _OTHER_ROUNDING * abs(stated)
    if best.status in ("infeasible", "unbounded"):
        return False, f"It states {format_input(stated)}, but the case is {best.status}."
    if best.objective is not None and best.objective < -room and abs(stated + best.objective) <= room:
        return (
            False,
            f"It states {format_input(stated)}, which is right but for its sign: here a profit is a negative cost.",
        )
    if best.objective is not None and stated > best.objective + room:
        return (
            False,
            f"It states {format_input(stated)}, which is {format_result(stated - best.objective)} above the best cost.",
        )
    if best.bound is not None and stated < best.bound - room:
        return False, f"It states {format_input(stated)}, but nothing can cost less than {format_result(best.bound)}."
    if best.status != "optimal":
        return None, f"It states {format_input(stated)}, which nothing proved here confirms or rules out."
    return True, f"Its objective, {format_input(stated)}, is the optimum to within {tolerance:g}."
