"""`verify`: check a saved result against its case, with no solver and none of the code that found it."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..data.loading.reading import as_case
from ..data.loading.saved_results import SavedResult, read_saved_result
from ..formulations.core.errors import CaseError
from ..formulations.core.phrases import format_input
from ..formulations.core.schema import Case
from ..formulations.core.solution import ExtensionValues, Solution
from ..formulations.core.solver import Extend, Request
from ..formulations.registry import family_of
from .methods import CaseLike, make_request
from .presentation.registry import presenter_of
from .result import FORMAT, Result

# How far two computations of one sum may differ, as a share of the sum of its terms' absolute values.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Verification:
    """What `verify` found.

    Attributes
    ----------
    holds : bool
        Whether every claim of the result holds.
    faults : list of str
        The claims that do not.
    objective : float or None
        The recomputed objective of the result's decisions. None if they are infeasible.
    verified_bound : float or None
        The lower bound that the certificate's duals prove. None where the problem has no such bound.
    bound : float or None
        The bound that the result claims.
    bound_rests_on : str or None
        The solver or method on whose branch and bound the claim rests, where it is above `verified_bound`.
    """

    holds: bool
    faults: list[str]
    objective: float | None
    verified_bound: float | None
    bound: float | None
    bound_rests_on: str | None

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON values that ``--json`` prints."""
        return {"format": FORMAT, **asdict(self)}


def verify(
    case: CaseLike, result: Result | Mapping[str, Any] | str | os.PathLike[str], *, extend: Extend | None = None
) -> Verification:
    """Recompute a result's cost, its use of each limit and its Lagrangian bound, and hold its claims to them.

    Parameters
    ----------
    case : Case, mapping, path or str
        As in `solve`.
    result : Result, mapping or path
        A result, its `to_dict()`, or the JSON file that ``solve --out`` wrote.
    extend : callable, optional
        The function that the case was solved with.

    Returns
    -------
    Verification
        Check `holds`: a false claim does not raise.

    Raises
    ------
    CaseError
        The case is invalid, or the result cannot be read as a plan for it.
    """
    case = as_case(case)
    saved = read_saved_result(result.to_dict() if isinstance(result, Result) else result, case)
    if saved.is_extended != (extend is not None):
        cause = "was solved with extend; give the same one" if saved.is_extended else "was solved without extend"
        raise CaseError(f"{saved.source} {cause}")
    return verify_saved(case, saved, make_request(None, None, None, extend, 0, None))


def verify_saved(case: Case, saved: SavedResult, request: Request, check_inputs: bool = True) -> Verification:
    """Verify a result that has been read. Only `compare`, which does it itself, leaves out the check of inputs."""
    family = family_of(case)
    evaluated = family.evaluate(case, saved.decisions)
    added = ExtensionValues()
    if request.extend is not None and not evaluated.violation:
        added = family.extension_at(case, saved.decisions, saved.variables, request)
    if violation := evaluated.violation or added.violation:
        return Verification(False, [f"the plan is not allowed: {violation}"], None, None, saved.bound, None)

    objective = evaluated.cost + added.cost if added.objective is None else added.objective
    share = max(_ROUNDING, *(each.tolerance for each in family.methods if each.name == saved.method), 0)
    tolerance = share * (evaluated.magnitude + abs(added.cost) if added.objective is None else abs(objective))
    faults = [*_faults_in_limits(case, saved, evaluated.magnitude)]
    if not abs(objective - saved.objective) <= tolerance:
        faults.insert(0, f"the objective is {format_input(objective)}, not {format_input(saved.objective)}")

    verified = None
    if not faults and added.objective is None:
        duals = [np.array(row.duals) for row in saved.certificate.limits]
        bound = family.dual_bound(case, duals, saved.certificate.user_constraints, request)
        if bound is not None and math.isfinite(bound + added.least_unpriced_cost):
            verified = bound + added.least_unpriced_cost
    rests_on = None
    if not faults:
        faults += _faults_in_bound(saved, verified, tolerance, added.sign)
        if saved.certificate.branching and (verified is None or (saved.bound or 0) > verified + tolerance):
            rests_on = saved.certificate.branching.by
    if check_inputs:
        faults += family.check_shared_inputs(
            case, Solution(saved.status, saved.objective, saved.bound, saved.decisions)
        )
    return Verification(not faults, faults, objective, verified, saved.bound, rests_on)


def _faults_in_limits(case: Case, saved: SavedResult, magnitude: float) -> Iterator[str]:
    """Yield a sentence if the result's limits are not the case's, or if it misstates its use of one."""
    sides = [(row["limit"], row["at_least"], row["at_most"]) for row in family_of(case).coupling_rows(case, None)]
    if [(row.limit, row.at_least, row.at_most) for row in saved.certificate.limits] != sides:
        yield "its certificate is for other limits than the case's"
    make_table = presenter_of(case).tables.get("limits")
    if saved.limits and make_table and (table := make_table(case, Solution(saved.status, decisions=saved.decisions))):
        for name in ("use", "at_least", "at_most"):
            claimed = np.array([row.get(name) for row in saved.limits], dtype=float)
            true = np.array(table.columns[name], dtype=float)
            if claimed.shape != true.shape or not np.allclose(claimed, true, _ROUNDING, 1e-15 * magnitude, True):
                yield f"the column {name} of its table of limits is not that of its plan and the case"


def _faults_in_bound(saved: SavedResult, verified: float | None, tolerance: float, sign: int) -> Iterator[str]:
    """Yield a sentence for each claim on optimality that goes beyond the duals and any branch and bound."""
    certificate, proved = saved.certificate, -math.inf if verified is None else verified
    if proved > saved.objective + tolerance:
        yield f"the duals prove a bound of {format_input(proved)}, which is above the plan's cost"
    if certificate.dual_bound is not None and certificate.dual_bound > proved + tolerance:
        # The case is then not the one that was solved, or the method is at fault, so its branching proves nothing.
        yield f"the duals prove a bound of only {format_input(proved)}, not {format_input(certificate.dual_bound)}"
    elif saved.bound is not None:
        branched = -math.inf if certificate.branching is None else sign * certificate.branching.bound
        if sign * saved.bound > min(max(proved, branched), sign * saved.objective) + tolerance:
            yield f"nothing in its certificate proves its bound of {format_input(saved.bound)}"
    gap = math.inf if saved.bound is None else sign * (saved.objective - saved.bound)
    if saved.gap is not None and not abs(saved.gap * abs(saved.objective) - gap) <= tolerance:
        yield f"its gap of {saved.gap:.6g} is not that between its objective and its bound"
    if saved.status == "optimal" and gap > certificate.gap_asked * abs(saved.objective) + tolerance:
        yield f"it is called optimal, but its bound is not within the gap of {certificate.gap_asked:g} that was asked"
