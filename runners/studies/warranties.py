"""`warranty`: what another warranty is worth to the buyer, beside what it costs the vendor."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ...data.loading.inheritance import shadowing_of
from ...data.loading.reading import as_case, document_of, revise
from ...formulations.core.errors import CaseError
from ...formulations.core.phrases import format_result
from ...formulations.core.schema import Case
from ...formulations.registry import parametric_of
from ..methods import DEFAULT_GAP, CaseLike, make_request, require_cost
from ..result import FORMAT, Result, uninterrupted
from ..solving import solve


@dataclass(frozen=True, eq=False)
class WarrantyValue:
    """The value of an offered warranty. Amounts are before tax, and None if either warranty leaves no plan.

    Attributes
    ----------
    lengths : tuple of float
        The lengths of the current and the offered warranty, in the case's unit of time.
    current, offered : Result
        The case solved under each.
    per_machine : bool
        Whether amounts are for each machine when it is bought. Otherwise they are present sums for the whole plan.
    worth : float or None
        The most that the buyer should pay for the change. It is negative if the buyer should be paid.
    doubt : float or None
        The most that `worth` may be off, given the optimality gaps. None if a plan has no proved bound.
    vendor_costs : tuple of float or None
        The vendor's expected repair costs under the current and the offered warranty.
    """

    lengths: tuple[float, float]
    current: Result
    offered: Result
    per_machine: bool = False
    worth: float | None = None
    doubt: float | None = None
    vendor_costs: tuple[float, float] | None = None

    @property
    def is_proved(self) -> bool:
        """Whether both plans are optimal to the default gap, and not just to a wider one that was asked for."""
        return all(
            each.status == "optimal" and (each.gap or 0) <= 2 * DEFAULT_GAP for each in (self.current, self.offered)
        )

    @property
    def vendor_extra(self) -> float | None:
        """What the change costs the vendor."""
        return None if self.vendor_costs is None else self.vendor_costs[1] - self.vendor_costs[0]

    @property
    def room(self) -> float | None:
        """The room for negotiation, `worth` less `vendor_extra`. If it is positive, both sides can gain."""
        return None if self.worth is None or self.vendor_extra is None else self.worth - self.vendor_extra

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON values that ``--json`` prints."""
        values = {name: getattr(self, name) for name in ("per_machine", "worth", "doubt", "vendor_extra", "room")}
        for side, name in enumerate(("current", "offered")):
            cost = self.vendor_costs and self.vendor_costs[side]
            values[name] = {"length": self.lengths[side], "vendor_cost": cost, "result": getattr(self, name).to_dict()}
        return {"format": FORMAT, **values}


def warranty(case: CaseLike, length: float, **options: Any) -> WarrantyValue:
    """Find what a warranty of another length is worth, with the plan optimised again for it.

    Parameters
    ----------
    case : Case, mapping, path or str
        As in `solve`.
    length : float
        The length of the warranty on offer, in the case's unit of time.
    **options
        Passed to `solve`, such as `gap` or `extend`. A `time_limit` is shared by all the solves.

    Returns
    -------
    WarrantyValue

    Raises
    ------
    CaseError
        The input is invalid, or the plans' optimality gaps are wider than the warranty's worth.
    CheckFailed
        A solution failed the independent check.
    """
    case = as_case(case)
    parametric = parametric_of(case)
    if shadowing := shadowing_of(case, "warranty.length"):
        raise CaseError(f"one warranty.length cannot be valued for all: {shadowing.reason}")

    timing = make_request(None, None, options.pop("time_limit", None), None, 0, None)

    def solved(case: Case, share: float = 1.0) -> Result:
        result = solve(case, time_limit=timing.with_share(share).time_limit, **options)
        return require_cost(uninterrupted(result), "the valuation of a warranty")

    def solved_in_time(case: Case) -> Result:
        result = solved(case)
        if timing.is_late() and result.status != "optimal":
            raise CaseError(f"{case.source}: the time limit ran out before the warranty's worth was found")
        return result

    # The price that the vendor asks is before the buyer's tax, so the worth must be too.
    share_after_tax = parametric.share_after_tax(case)
    other = revise(case, parametric.with_warranty(case, length))
    current, offered = solved(case, 0.45), solved(other, 0.8)
    lengths = document_of(case).get("warranty", {}).get("length", 0), length
    if current.objective is None or offered.objective is None:
        return WarrantyValue(lengths, current, offered)
    cycle = parametric.cycle_length(other, offered.decisions)
    saving = (current.objective - offered.objective) / share_after_tax
    worth = saving if cycle is None else _premium(offered, current.objective, solved_in_time)
    gaps = [None if each.bound is None else (each.objective or 0) - each.bound for each in (current, offered)]
    error_bound = None if None in gaps else max(gap or 0 for gap in gaps) * (cycle or 1) / share_after_tax
    costs = [parametric.vendor_cost(each.case, each.decisions) for each in (current, offered)]
    value = WarrantyValue(lengths, current, offered, cycle is not None, worth, error_bound, (costs[0], costs[1]))
    # A law given as a function never has a bound, so a missing one counts only where the time may have run out.
    is_unsettled = timing.time_limit is not None if error_bound is None else error_bound > abs(worth)
    if is_unsettled and not value.is_proved:
        error = "by any amount" if error_bound is None else f"by {format_result(error_bound)}"
        raise CaseError(
            f"{case.source}: the warranty seems worth {format_result(worth)}, "
            f"but that may be off {error}, since the plans "
            "are not proved optimal. Give a smaller gap, a longer time limit, or the solver highs"
        )
    return value


def _premium(offered: Result, rate: float, solved: Callable[[Case], Result]) -> float:
    """Return the addition to the purchase price at which the optimal cost rate equals `rate`.

    A more expensive machine is kept longer, so this uses Newton's method, and optimises again at each step.
    """
    parametric, premium, result = parametric_of(offered.case), 0.0, offered
    for _ in range(30):
        if result.objective is None:
            break
        cycle = parametric.cycle_length(result.case, result.decisions) or 1
        step = (rate - result.objective) * cycle / parametric.share_after_tax(result.case)
        premium += step
        if abs(step) <= 1e-10 * abs(rate) * cycle or not (changes := parametric.with_premium(offered.case, premium)):
            break
        result = solved(revise(offered.case, changes))
    return premium
