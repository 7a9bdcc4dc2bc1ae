"""The `fleet` family, as the runners see it."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Ints, Rng
from ..errors import CaseError, CaseWarning, KeyFault
from ..family import Answer, Decisions, Family, Method, Price, SaleEffect
from ..horizon.ages import build_network
from ..horizon.diagnosis import first_gap
from ..horizon.equipment.resale import resale_by_fault
from ..sampling import Simulation
from ..solving import Model, Request
from ..wording import counted, figure
from . import methods, tables
from .ledger import Plans, accounts_of, plans_in
from .limits import limits_of
from .problem import FleetCase
from .simulation import simulate

_MOST_NAMES_SHOWN = 8


class Fleet(Family[FleetCase]):
    case_model = FleetCase
    objective_name = "expected present cost"
    methods = (
        Method(
            "decomposition", methods.solve_by_decomposition, refusal=methods.decomposition_refusal, cross_check_gap=1e-6
        ),
        Method("milp", methods.solve_by_milp, uses_model=True, refusal=methods.milp_refusal, cross_check_seconds=30),
    )
    tables = {  # noqa: RUF012
        "schedule": tables.schedule,
        "assets": tables.by_asset,
        "limits": tables.limit_use,
        "alternatives": tables.alternatives,
        "choices": tables.choices,
        "classes": tables.by_class,
    }
    main_table = "assets"

    def __init__(self, *more_tables: str) -> None:
        self.printed_tables = ("alternatives", *more_tables, "assets", "schedule", "limits")

    def variant(self, case: FleetCase) -> Family[FleetCase]:
        return _VARIANTS[bool(case.assets.class_names), bool(case.named)]

    def describe_input(self, case: FleetCase) -> Sequence[str]:
        return case.assets.summary

    def sale_effect(self, case: FleetCase, decisions: Decisions) -> SaleEffect | None:
        from .final_sale import sale_effect

        return sale_effect(case)

    def check(self, case: FleetCase) -> None:
        limits_of(case)
        for part in (part for batch in case.batches for part in batch.parts()):
            if gap := first_gap(build_network(part.machines)) or resale_by_fault(part.machines):
                raise KeyFault(gap[1].key, f"for {case.assets.place(int(part.rows[gap[0]]))}: {gap[1].cause}")
        for doubt in _doubts_about(case):
            warnings.warn(f"{case.source}: {doubt}", CaseWarning, stacklevel=2)

    def build_model(self, case: FleetCase) -> Model:
        from . import milp

        if refusal := methods.milp_refusal(case, None):
            raise CaseError(f"{case.source}: {refusal}")
        return milp.build(case)[0]

    def read_decisions(self, case: FleetCase, given: Mapping[str, Any]) -> Decisions:
        entries, assets = given.get("assets", given.get("plan")), case.assets
        if isinstance(entries, Mapping):
            entries = [{"id": name, "plan": plan} for name, plan in entries.items()]
        if not isinstance(entries, list) or not all(
            isinstance(each, Mapping) and {"id", "plan"} <= each.keys() for each in entries
        ):
            raise CaseError(
                "give a fleet's plans as a table with the columns id and plan, and count where a row's machines differ"
            )
        read = []
        for entry in entries:
            # A CSV of ours marks text that a spreadsheet would run with an apostrophe.
            name = str(entry["id"]) if str(entry["id"]) in assets.row_of else str(entry["id"]).removeprefix("'")
            if name not in assets.row_of:
                raise CaseError(f'there is a plan for "{name}", which is not in {assets.source}')
            count = int(assets.counts[assets.row_of[name]]) if entry.get("count") is None else entry["count"]
            try:
                if not isinstance(count, int | float) or not count >= 1 or count % 1:
                    raise CaseError(f"the count must be a whole number from 1 up, not {count}")
                plan = assets.menu_of(assets.row_of[name]).read(
                    entry["plan"], entry.get("choices"), case.periods, "KOR-"
                )
                read.append({"id": name, "count": int(count), **plan})
            except CaseError as error:
                raise CaseError(f'for "{name}": {error}') from None
        planned = np.bincount(
            [assets.row_of[each["id"]] for each in read], [each["count"] for each in read], len(assets)
        )
        for row in np.flatnonzero(planned != assets.counts)[:1].tolist():
            machines = counted(int(assets.counts[row]), "machine")
            raise CaseError(f"{assets.place(row)} has {machines}, and the plans are for {planned[row]:g}")
        return plans_in(case, {"assets": read}).decisions(case)

    def pin(self, case: FleetCase, model: Model, decisions: Decisions) -> None:
        from . import milp

        for variable, count in milp.flows_of(model, case, plans_in(case, decisions)):
            variable.setlb(count)

    def under_rules(self, case: FleetCase, given: Answer, request: Request) -> Answer | None:
        if (rules := methods.rules_of(case, request)) is None or isinstance(rules, str):
            return None
        if broken := rules.first_broken(case, plans_in(case, given.decisions)):
            return Answer("infeasible", decisions=given.decisions, reason=f"It breaks the added rule {broken}.")
        return replace(given, extended=True)

    def price(self, case: FleetCase, decisions: Decisions) -> Price:
        return accounts_of(case, plans_in(case, decisions), limits_of(case)).price

    def simulate(self, case: FleetCase, decisions: Decisions, rng: Rng, runs: int | None) -> Simulation:
        return simulate(case, plans_in(case, decisions), rng, runs)

    def brief(self, case: FleetCase, decisions: Decisions) -> str:
        return _actions(case, plans_in(case, decisions), slice(None))

    def recommend(self, case: FleetCase, decisions: Decisions) -> str:
        plans, machines = plans_in(case, decisions), counted(int(case.assets.counts.sum()), "machine")
        first = f"{case.period_name(0)} has {_actions(case, plans, slice(1))}"
        return f"Plan {_actions(case, plans, slice(None))} for {machines}; {first}."

    def contrast(self, case: FleetCase, given: Decisions, best: Answer, request: Request) -> dict[str, Any]:
        (own_plans, own_costs), (best_plans, best_costs) = (_by_row(case, each) for each in (given, best.decisions))
        moved = [
            row
            for row in np.argsort(best_costs - own_costs, kind="stable").tolist()
            if own_plans[row] != best_plans[row]
        ]
        columns = case.assets.labels(np.array(moved, dtype=int)) | {
            "yours": [own_plans[row] for row in moved],
            "best": [best_plans[row] for row in moved],
            "saving": (own_costs - best_costs)[moved].tolist(),
        }
        moves = [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]
        largest = f' The largest saving is {figure(moves[0]["saving"])}, on "{moves[0]["id"]}".' if moves else ""
        return {"explanation": f"The best plan moves {counted(len(moves), 'asset')}.{largest}", "moves": moves}


def _by_row(case: FleetCase, decisions: Decisions) -> tuple[list[str], Any]:
    plans, texts = plans_in(case, decisions), [""] * len(case.assets)
    for row, count, plan in zip(plans.rows.tolist(), plans.counts.tolist(), plans.spelt(case), strict=True):
        texts[row] = f"{texts[row]}, {f'{count} x ' * bool(case.assets.counts[row] > 1)}{plan}".removeprefix(", ")
    return texts, np.bincount(plans.rows, accounts_of(case, plans, ()).costs * plans.counts)


def _actions(case: FleetCase, plans: Plans, periods: slice) -> str:
    def count(letters: Ints, code: Any) -> int:
        return int(((letters[periods] == code) @ plans.counts).sum())

    def of_kind(kind: str, noun: str, names: tuple[str, ...]) -> str:
        numbers = {name: count(plans.letters, case.assets.codes_of(name)[plans.rows]) for name in names}
        taken = [f"{number:,} {name}" for name, number in numbers.items() if number]
        shown = ", ".join(taken[:_MOST_NAMES_SHOWN]) + ", ..." * (len(taken) > _MOST_NAMES_SHOWN)
        return counted(count(plans.kinds, ord(kind)), noun) + f" ({shown})" * bool(taken)

    return f"{of_kind('R', 'replacement', case.menu.models)} and {of_kind('O', 'overhaul', case.menu.overhauls)}"


def _doubts_about(case: FleetCase) -> Iterator[str]:
    assets = case.assets
    for number, commitment in enumerate(case.commitments, 1):
        for name in commitment.ids:
            if (count := assets.counts[assets.row_of[name]]) > 1:
                note = f'commitments[{number}] binds all {count} machines of "{name}"'
                yield f"{note}; to commit just one, give it a row of its own"


FAMILY = Fleet()
_VARIANTS = {
    (False, False): FAMILY,
    (True, False): Fleet("classes"),
    (False, True): Fleet("choices"),
    (True, True): Fleet("classes", "choices"),
}
"""By whether the fleet has classes, and whether it names models, kinds of overhaul or quantities."""
