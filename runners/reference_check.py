"""Check a reference, which is an answer that the analyst found elsewhere, against a solved case."""

from dataclasses import dataclass, field
from typing import Any

from ..data.loading.reference_answers import Reference
from ..formulations.core.errors import CaseError
from ..formulations.core.phrases import format_input, format_result
from ..formulations.core.schema import Case
from ..formulations.core.solution import Decisions
from ..formulations.core.solver import Request
from ..formulations.registry import family_of
from .evaluation import compare_with_optimum
from .result import Result

# The relative error allowed to another tool, which may print more digits than it gets right.
_OTHER_ROUNDING = 1e-9


@dataclass(frozen=True)
class ReferenceCheck:
    """Whether a reference is optimal, and states its cost correctly.

    Attributes
    ----------
    agrees : bool or None
        None if nothing was proved to check it against.
    explanation : str
        The finding, in sentences.
    objective, cost : float or None
        The objective that the reference states, and the evaluated cost of its decisions.
    contrast : dict
        Where its decisions go wrong, as in `Evaluation`.
    """

    agrees: bool | None
    explanation: str
    objective: float | None
    cost: float | None = None
    contrast: dict[str, Any] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Return the check as JSON values."""
        values = {name: getattr(self, name) for name in ("agrees", "explanation", "objective", "cost")}
        return {"first_wrong_period": None} | self.contrast | values


def read_reference_decisions(case: Case, reference: Reference) -> Decisions | None:
    try:
        return family_of(case).read_decisions(case, reference.decisions) if reference.decisions else None
    except CaseError as error:
        raise CaseError(f"{reference.source}: {error}") from None


def check_reference(
    reference: Reference, decisions: Decisions | None, best: Result, request: Request
) -> ReferenceCheck:
    """Check a reference's decisions and stated objective, or the objective alone, against the best result."""
    stated = reference.objective
    if decisions is None:
        assert stated is not None
        return ReferenceCheck(*_check_objective(stated, reference.tolerance, best), stated)
    given = compare_with_optimum(decisions, best, request)
    if given.objective is None:
        agrees = None if given.status == "no_solution" and request.is_late() else False
        return ReferenceCheck(agrees, given.reason or "It could not be evaluated.", stated, None, given.contrast)
    faults, cost = [], format_result(given.objective)
    if stated is not None and abs(stated - given.objective) > reference.tolerance + _OTHER_ROUNDING * abs(stated):
        faults.append(f"It states {format_input(stated)}, but its decisions cost {cost}.")
    if given.excess and given.contrast:
        faults.append(f"It costs {format_result(given.excess)} more than the best. {given.contrast['explanation']}")
    elif best.status in ("infeasible", "unbounded"):
        faults.append(f"Its decisions cost {cost}, but the case is {best.status}.")
    elif best.bound is not None and given.objective < best.bound - 1e-6 * abs(best.bound) and given.excess:
        faults.append(f"It costs {cost}, below the bound proved here. Please report this case.")
    if faults:
        return ReferenceCheck(False, " ".join(faults), stated, given.objective, given.contrast)
    verdict = "are optimal" if best.status == "optimal" else "are as good as any found here"
    return ReferenceCheck(True, f"Its decisions {verdict}, at {cost}.", stated, given.objective)


def _check_objective(stated: float, tolerance: float, best: Result) -> tuple[bool | None, str]:
    """Return whether a stated objective is the optimum, with the explanation."""
    slack, claim = tolerance + _OTHER_ROUNDING * abs(stated), f"It states {format_input(stated)}"
    if best.status in ("infeasible", "unbounded"):
        return False, f"{claim}, but the case is {best.status}."
    if best.objective is not None and best.objective < -slack and abs(stated + best.objective) <= slack:
        return False, f"{claim}, which is right but for its sign: here a profit is a negative cost."
    if best.objective is not None and stated > best.objective + slack:
        return False, f"{claim}, which is {format_result(stated - best.objective)} above the best cost."
    if best.bound is not None and stated < best.bound - slack:
        return False, f"{claim}, but nothing can cost less than {format_result(best.bound)}."
    if best.status != "optimal":
        return None, f"{claim}, which nothing proved here confirms or rules out."
    return True, f"Its objective, {format_input(stated)}, is the optimum to within {tolerance:g}."
