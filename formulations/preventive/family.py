"""The `preventive` family, as the runners see it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Rng
from ..continuous.family import ContinuousFamily, methods_of
from ..continuous.sections import intensity_breach, read_numbers
from ..errors import CaseError, KeyFault
from ..failures import TableLaw
from ..family import Answer, Decisions, Price, Table
from ..sampling import DEFAULT_RUNS, Simulation
from ..solving import Model, Request
from ..wording import amount, counted, figure, listed
from . import ledger
from .problem import MOST_VISITS_IN_MODEL, OPTIONS, PreventiveCase
from .search import cheapest, cost_of, search
from .simulation import simulate


def accounts(case: PreventiveCase, option: str, level: int) -> dict[str, list[float]]:
    stretches, repair = ledger.follow(case, option, level), case.repair
    within, after = np.array([ledger.failures_in(case, stretch) for stretch in stretches]).T
    repair_costs = repair.cost_in_warranty * within + repair.cost * after
    columns = {name: [getattr(each, name) for each in stretches] for name in ("start", "end", "age", "visit_cost")}
    return columns | {
        "failures": (within + after).tolist(),
        "repair_cost": repair_costs.tolist(),
        "cost": (repair_costs + columns["visit_cost"]).tolist(),
        "vendor_cost": ((repair.cost - repair.cost_in_warranty) * within).tolist(),
    }


def schedule(case: PreventiveCase, answer: Answer) -> Table:
    money = ("visit_cost", "repair_cost", "cost", "vendor_cost")
    columns = accounts(case, answer.decisions["option"], answer.decisions["level"])
    return Table("From visit to visit", columns, money=money, totals=("failures", *money))


def options(case: PreventiveCase, answer: Answer) -> Table:
    costed = [cost_of(case, *choice) for choice in case.choices()]
    fallback = cheapest([each for each in costed if each.option != "whole_life"])
    ranges: list[tuple[float, float] | None] = []
    for each in costed:
        low, high = max(each.buyer - fallback.buyer, 0.0) if fallback else 0.0, costed[0].vendor - each.vendor
        ranges.append((low, high) if each.option == "whole_life" and each.is_allowed and low < high else None)
    columns = {
        "option": [each.option for each in costed],
        "level": [each.level for each in costed],
        "visits": [each.visits for each in costed],
        "buyer_cost": [each.buyer for each in costed],
        "vendor_cost": [each.vendor for each in costed],
        "payment_from": [span and span[0] for span in ranges],
        "payment_to": [span and span[1] for span in ranges],
        "allowed": [each.is_allowed for each in costed],
    }
    note = "No payment from the vendor makes maintenance under warranty pay for both."
    if any(ranges):
        note = "A payment from the vendor in that range leaves both better off than with no maintenance under warranty."
    money = ("buyer_cost", "vendor_cost", "payment_from", "payment_to")
    return Table("Every option and level", columns, note, money=money, unprinted=["allowed"] * all(columns["allowed"]))


def _too_many_visits(case: PreventiveCase, request: Request | None) -> str | None:
    too_many = case.visits("whole_life") > MOST_VISITS_IN_MODEL
    return f"the MINLP takes at most {MOST_VISITS_IN_MODEL:,} visits" if too_many else None


_SEARCH, _MINLP = methods_of(__name__.rpartition(".")[0], "minlp", search)


class Preventive(ContinuousFamily[PreventiveCase]):
    case_model = PreventiveCase
    objective_name = "the buyer's expected cost"
    objective_is_rate = False
    near_enough = 0.0
    methods = (_SEARCH, replace(_MINLP, refusal=_too_many_visits))
    tables = {"schedule": schedule, "options": options}  # noqa: RUF012
    printed_tables = ("options",)
    chosen = ("option", "level")

    def check(self, case: PreventiveCase) -> None:
        if isinstance(case.failures, TableLaw) and len(case.failures.per_period) < case.life:
            raise KeyFault("failures.per_period", f"too short for a life of {amount(case.life)}")
        with np.errstate(over="ignore"):
            if not case.failures.cumulative(np.float64(case.life)) <= 1e100:
                raise KeyFault("failures", "the expected number of failures overflows; check the law's unit of time")

    def read_decisions(self, case: PreventiveCase, given: Mapping[str, Any]) -> Decisions:
        level = read_numbers(given, ("level",), ("option", "vendor_cost")).get("level")
        # On the command line, `none` stands for no value.
        option = given.get("option", "") or ("none" if "option" in given else None)
        if option in OPTIONS[1:] and (option := case.same_as(option)) == "none":
            level = 0
        matching = [each for each in case.choices() if option in (None, each[0]) and level in (None, each[1])]
        if not matching or (option is None and level is None):
            levels = f"1 to {len(case.maintenance.costs)}, or 0 with none"
            raise CaseError(f"give an option ({listed(OPTIONS, 'or')}), a level ({levels}) or both")
        costed = [cost_of(case, *choice) for choice in matching]
        return (cheapest(costed) or costed[0]).decisions()

    def pin(self, case: PreventiveCase, model: Model, decisions: Decisions) -> None:
        model.choice[decisions["option"], decisions["level"]].setlb(1)

    def price(self, case: PreventiveCase, decisions: Decisions) -> Price:
        choice = decisions["option"], decisions["level"]
        cost = sum(accounts(case, *choice)["cost"])
        peak = ledger.peak_intensity(case, ledger.follow(case, *choice))
        return Price(cost, cost, intensity_breach(case.limits, peak))

    def simulate(self, case: PreventiveCase, decisions: Decisions, rng: Rng, runs: int | None) -> Simulation:
        return simulate(case, decisions["option"], decisions["level"], rng, runs or DEFAULT_RUNS)

    def recommend(self, case: PreventiveCase, decisions: Decisions) -> str:
        if decisions["option"] == "none":
            return "Do no preventive maintenance."
        when = "over the whole life" if decisions["option"] == "whole_life" else "once the warranty has ended"
        visits = counted(case.visits(decisions["option"]), "visit")
        vendor = figure(decisions["vendor_cost"])
        return f"Maintain at level {decisions['level']} {when} ({visits}); the vendor then pays {vendor}."


FAMILY = Preventive()
