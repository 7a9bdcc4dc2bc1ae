"""A fleet on the workbench. A column of its table moves as a whole, through `assets.scale`."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from ..family import Decisions
from ..horizon.machines import WHOLE_KEYS, generic_key
from ..horizon.workbench import share_after_tax, vendors_bills
from ..workbench import Input, Workbench
from .assets import batches_holding
from .ledger import plans_in
from .problem import FleetCase


class FleetWorkbench(Workbench[FleetCase]):
    resolution = 0.01
    effort = 0.05

    def columns(self, case: FleetCase) -> tuple[str, ...]:
        return ("replacements", "overhauls", *(f"choice_{name}" for name in case.menu.choices))

    def cells(self, case: FleetCase, decisions: Decisions) -> Mapping[str, Any]:
        entries = decisions["assets"]
        counted = [("plan", "R"), ("plan", "O"), *(("choices", name) for name in case.menu.choices)]
        counts = (sum(each["count"] * each[field].count(action) for each in entries) for field, action in counted)
        return dict(zip(self.columns(case), counts, strict=True))

    def inputs(self, case: FleetCase, document: Mapping[str, Any]) -> Iterator[Input]:
        columns = [key for key in case.assets.key_columns if generic_key(key) not in WHOLE_KEYS]
        yield from (each for each in super().inputs(case, document) if each.key not in columns)
        yield from (Input(key, 1.0, partial(_scaled, document["assets"], key), is_factor=True) for key in columns)

    def is_whole(self, case: FleetCase, key: str) -> bool:
        is_count = generic_key(key) in (*WHOLE_KEYS, "tax.life", "age", "first_period", "last_period")
        return is_count or super().is_whole(case, key)

    def overridden(self, case: FleetCase, key: str) -> str | None:
        if key in case.assets.key_columns:
            return f"assets have their own {key}, from {case.assets.source} or a fitted log, which overrides the case's"
        return None

    def share_after_tax(self, case: FleetCase) -> float:
        return share_after_tax(batch.machines for batch in case.batches)

    def vendor_cost(self, case: FleetCase, decisions: Decisions) -> float:
        plans, total = plans_in(case, decisions), 0.0
        for entries, batch in batches_holding(case.batches, plans.rows):
            bills = vendors_bills(batch.machines, plans.letters[batch.periods, entries])
            total += float(bills @ plans.counts[entries]) * (1 + case.discount_rate) ** -batch.first_period
        return total


def _scaled(assets: Any, key: str, factor: float) -> dict[str, Any]:
    given = assets if isinstance(assets, Mapping) else {"table": assets}
    scale = dict(given.get("scale", {}))
    return {"assets": {**given, "scale": scale | {key: factor * scale.get(key, 1)}}}


WORKBENCH = FleetWorkbench()
