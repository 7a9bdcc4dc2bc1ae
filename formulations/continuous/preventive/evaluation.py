"""Evaluation of a given option and its levels, visit by visit, by the age recursion in equation 1 of Kim's paper."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats
from ...core.failures import TableLaw
from .means import mean_by_quadrature
from .problem import Levels, PreventiveCase


@dataclass(frozen=True)
class Stretch:
    """The time from one visit, or the purchase, to the next visit or the end of life."""

    start: float
    end: float
    age: float
    """The item's virtual age at the start, just after the visit."""
    visit_cost: float


def stretches_of_plan(case: PreventiveCase, option: str, levels: Levels) -> list[Stretch]:
    """Return the stretches between visits, with the virtual age after each visit."""
    maintenance, origin = case.maintenance, case.start_of(option)
    shares, fees = maintenance.shares, maintenance.fees
    stretches, start, age, fee, settled = [], 0.0, 0.0, 0.0, origin
    for visit, level in enumerate(case.at_each_visit(option, levels), 1):
        time = origin + visit * maintenance.interval
        stretches.append(Stretch(start, time, age, fee))
        settled += shares[level] * maintenance.interval
        start, age, fee = time, settled, fees[level]
    return [*stretches, Stretch(start, case.life, age, fee)]


def cash_flows(case: PreventiveCase, option: str, levels: Levels) -> dict[str, list[float]]:
    """Return the columns of the schedule, with times, failures and costs for each stretch."""
    stretches, repair = stretches_of_plan(case, option, levels), case.repair
    columns = {name: [getattr(each, name) for each in stretches] for name in ("start", "end", "age", "visit_cost")}
    start, end, age = (np.array(columns[name]) for name in ("start", "end", "age"))
    times = np.array(
        [start, *(np.clip(each, start, end) for each in (case.warranty.full_until, case.warranty.length)), end]
    )
    ages = np.minimum(age + (times - start), case.life)
    within, shared, after = np.diff(case.failures.cumulative(ages), axis=0)
    if case.warranty.is_pro_rata:
        owners = _owners_part(case, times[1:3], ages[1:3])
        within, after = within + (shared - owners), after + owners
    repair_costs = repair.cost_in_warranty * within + repair.cost * after
    return columns | {
        "failures": (within + after).tolist(),
        "repair_cost": repair_costs.tolist(),
        "cost": (repair_costs + columns["visit_cost"]).tolist(),
        "vendor_cost": ((repair.cost - repair.cost_in_warranty) * within).tolist(),
    }


def _owners_part(case: PreventiveCase, times: Floats, ages: Floats) -> Floats:
    """Return the failures between those times, each weighted by the owner's pro-rata share, by quadrature."""
    law, warranty, inside = case.failures, case.warranty, times[1] > times[0]
    parts, ages = np.zeros(len(inside)), ages[:, inside]
    shares = (times[:, inside] - warranty.full_until) / (warranty.length - warranty.full_until)
    if isinstance(law, TableLaw):
        parts[inside] = [_owners_part_by_table(law, *each) for each in zip(ages.T, shares.T, strict=True)]
    else:
        mean = mean_by_quadrature(law, min(warranty.length, case.life))(*ages)
        parts[inside] = shares[0] * (mean - law.cumulative(ages[0])) + shares[1] * (law.cumulative(ages[1]) - mean)
    return parts


def _owners_part_by_table(law: TableLaw, ages: Floats, shares: Floats) -> float:
    """Return the owner's pro-rata failures in one stretch under a table, which is constant between whole ages."""
    edges = np.concatenate([ages[:1], np.arange(np.floor(ages[0]) + 1, ages[1]), ages[1:]])
    return float(np.diff(law.cumulative(edges)) @ np.interp((edges[:-1] + edges[1:]) / 2, ages, shares))


def peak_intensity(case: PreventiveCase, stretches: list[Stretch]) -> float:
    oldest = max(stretch.age + stretch.end - stretch.start for stretch in stretches)
    if isinstance(case.failures, TableLaw):
        return max(case.failures.per_period[: int(np.ceil(oldest * (1 - 1e-9)))])
    with np.errstate(divide="ignore"):
        return float(case.failures.intensity(np.array([0.0, oldest])).max())
