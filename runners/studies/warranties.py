"""What another warranty is worth to the buyer, beside what it costs the vendor."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ...data.loading.inheritance import shadowing_of
from ...data.loading.reading import as_case, document_of, revise
from ...formulations.core.errors import CaseError
from ...formulations.core.phrases import format_result
from ...formulations.core.schema import Case
from ...formulations.registry import parametric_of
from ..methods import DEFAULT_GAP, CaseLike
from ..result import FORMAT, Result, uninterrupted
from ..solving import solve


@dataclass(frozen=True, eq=False)
class WarrantyValue:
    """Money is a present sum for the whole plan or, if `per_machine`, a sum for each machine when it is bought."""

    lengths: tuple[float, float]
    current: Result
    offered: Result
    per_machine: bool = False
    worth: float | None = None
    """The most that the buyer should pay for the change; negative if they should be paid."""
    doubt: float | None = None
    """How far off that may be, where the plans are not proved optimal."""
    vendor_costs: tuple[float, float] | None = None

    @property
    def is_proved(self) -> bool:
        """Whether both plans are optimal to the default gap, and not just to a wider one that was asked for."""
        return all(
            each.status == "optimal" and (each.gap or 0) <= 2 * DEFAULT_GAP for each in (self.current, self.offered)
        )

    @property
    def vendor_extra(self) -> float | None:
        return None if self.vendor_costs is None else self.vendor_costs[1] - self.vendor_costs[0]

    @property
    def room(self) -> float | None:
        """For negotiation: any price within it leaves both better off."""
        return None if self.worth is None or self.vendor_extra is None else self.worth - self.vendor_extra

    def to_dict(self) -> dict[str, Any]:
        names = ("per_machine", "worth", "doubt", "vendor_extra", "room")
        sides = zip(
            ("current", "offered"),
            self.lengths,
            (self.current, self.offered),
            self.vendor_costs or (None, None),
            strict=True,
        )
        plans = {
            name: {"length": length, "vendor_cost": cost, "result": result.to_dict()}
            for name, length, result, cost in sides
        }
        return {"format": FORMAT, **{name: getattr(self, name) for name in names}, **plans}


def warranty(case: CaseLike, length: float, **options: Any) -> WarrantyValue:
    """Price a warranty of that length against the case's, with the plan made again. The options are `solve`'s."""
    case = as_case(case)
    parametric = parametric_of(case)
    if shadowing := shadowing_of(case, "warranty.length"):
        raise CaseError(f"one warranty.length cannot be priced for all: {shadowing.reason}")

    def solved(case: Case) -> Result:
        return uninterrupted(solve(case, **options))

    # The price that the vendor asks is before the buyer's tax, so the worth must be too.
    felt = parametric.share_after_tax(case)
    other = revise(case, parametric.with_warranty(case, length))
    current, offered = solved(case), solved(other)
    lengths = document_of(case).get("warranty", {}).get("length", 0), length
    if current.objective is None or offered.objective is None:
        return WarrantyValue(lengths, current, offered)
    cycle = parametric.cycle_length(other, offered.decisions)
    saving = (current.objective - offered.objective) / felt
    worth = saving if cycle is None else _premium(offered, current.objective, solved)
    gaps = [None if each.bound is None else (each.objective or 0) - each.bound for each in (current, offered)]
    doubt = None if None in gaps else max(gap or 0 for gap in gaps) * (cycle or 1) / felt
    costs = [parametric.vendor_cost(each.case, each.decisions) for each in (current, offered)]
    value = WarrantyValue(lengths, current, offered, cycle is not None, worth, doubt, (costs[0], costs[1]))
    # A law given as a function never has a bound, so a missing one counts only where the time may have run out.
    is_unsettled = options.get("time_limit") is not None if doubt is None else doubt > abs(worth)
    if is_unsettled and not value.is_proved:
        error = "by any amount" if doubt is None else f"by {format_result(doubt)}"
        raise CaseError(
            f"{case.source}: the warranty seems worth {format_result(worth)}, "
            f"but that may be off {error}, since the plans "
            "are not proved optimal. Give a smaller gap, a longer time limit, or the solver highs"
        )
    return value


def _premium(offered: Result, rate: float, solved: Callable[[Case], Result]) -> float:
    """The addition to the price at which the best cost rate is `rate`. A dearer machine is kept longer, so this is
    Newton's method, with the policy made again at each step."""
    parametric, premium, result = parametric_of(offered.case), 0.0, offered
    for _ in range(30):
        if result.objective is None:
            break
        cycle = parametric.cycle_length(result.case, result.decisions) or 1
        premium += (step := (rate - result.objective) * cycle / parametric.share_after_tax(result.case))
        if abs(step) <= 1e-10 * abs(rate) * cycle or not (changes := parametric.with_premium(offered.case, premium)):
            break
        result = solved(revise(offered.case, changes))
    return premium
