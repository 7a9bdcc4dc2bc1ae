"""A fleet's plans, followed machine by machine apart from every method, and added up."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.phrases import format_result
from ..core.solution import Decisions, EvaluatedCost
from ..equipment.actions import ABSENT, OVERHAUL, REPLACE, ActionSet, kinds_of
from ..equipment.limits import Limit, named_resources
from ..evaluation.plans import PlanEvaluation, cash_flow_names, evaluate_plans
from .assets import Batch, batches_holding
from .problem import FleetCase


@dataclass(frozen=True)
class Plans:
    """Entries: so many machines of an asset's row on one plan."""

    rows: Ints
    counts: Ints
    codes: Ints
    """The actions' codes, by period and entry."""

    @cached_property
    def kinds(self) -> Ints:
        return kinds_of(self.codes)

    def texts(self) -> list[str]:
        """By kind."""
        joined, length = self.kinds.T.tobytes().decode(), len(self.codes)
        return [joined[start : start + length] for start in range(0, len(joined), length)]

    def choices(self, case: FleetCase) -> list[list[str | None]]:
        """Return by entry and period the name of the model or kind of overhaul, or None where the action has none."""
        names = np.full((len(case.assets.action_sets), 256), None)
        for own, action_set in zip(names, case.assets.action_sets, strict=True):
            own[[action_set.codes[name] for name in action_set.choices]] = action_set.choices
        return names[case.assets.action_set_numbers[self.rows], self.codes].T.tolist()

    def spelled_out(self, case: FleetCase) -> list[str]:
        """With each choice beside its letter."""
        if not case.action_set.choices:
            return self.texts()
        entries = zip(self.texts(), self.choices(case), strict=True)
        return [case.action_set.format_plan({"plan": plan, "choices": choices}) for plan, choices in entries]

    def merged(self) -> "Plans":
        """In the order of the rows and then of the alphabet, with no plan twice in a row."""
        order = np.argsort(self.rows, kind="stable")
        if (np.diff(self.rows[order]) == 0).any():
            order = np.lexsort((*self.codes[::-1], self.rows))
        rows, codes = self.rows[order], self.codes[:, order]
        starts = np.flatnonzero(np.append(True, (np.diff(rows) != 0) | (codes[:, 1:] != codes[:, :-1]).any(axis=0)))
        return Plans(rows[starts], np.add.reduceat(self.counts[order], starts), codes[:, starts])

    def decisions(self, case: FleetCase) -> Decisions:
        plans = self.merged()
        entries = zip(case.assets.ids[plans.rows].tolist(), plans.counts.tolist(), plans.texts(), strict=True)
        assets = [{"id": name, "count": count, "plan": plan} for name, count, plan in entries]
        for entry, choices in zip(assets, plans.choices(case), strict=True) if case.action_set.choices else ():
            entry["choices"] = choices
        return {"assets": assets}


def plans_in(case: FleetCase, decisions: Decisions) -> Plans:
    entries, row_of = decisions["assets"], case.assets.row_of
    rows, counts = np.array([row_of[entry["id"]] for entry in entries]), np.array([entry["count"] for entry in entries])
    action_sets = map(case.assets.action_sets.__getitem__, case.assets.action_set_numbers[rows].tolist())
    codes = np.frombuffer(b"".join(map(ActionSet.encode, action_sets, entries)), dtype=np.uint8)
    return Plans(rows, counts, codes.reshape(len(entries), case.periods).T)


def evaluations_by_batch(case: FleetCase, plans: Plans) -> Iterator[tuple[Ints, Batch, PlanEvaluation]]:
    """A part at a time: the entries, their machines, and their ledger in the money of the period when they join."""
    for entries, batch in batches_holding(case.batches, plans.rows):
        yield entries, batch, evaluate_plans(batch.machines, plans.codes[batch.periods, entries])


@dataclass(frozen=True)
class FleetEvaluation:
    totals: Mapping[str, Floats]
    """By period; the last is the final sale."""
    costs: Floats
    """The present cost of one machine of each entry."""
    uses: Sequence[Floats]
    """By limit and period."""
    total: EvaluatedCost


def evaluate_fleet(case: FleetCase, plans: Plans, limits: Sequence[Limit]) -> FleetEvaluation:
    names = (
        "machines",
        "overhauls",
        "replacements",
        "failures",
        *cash_flow_names(each.machines for each in case.batches),
    )
    totals = {name: np.zeros(case.periods + 1) for name in names}
    costs, uses, magnitude = np.zeros(len(plans.rows)), np.zeros((len(limits), case.periods)), 0.0
    breaches: list[tuple[int, str]] = list(_misfits(case, plans))
    for entries, batch, evaluation in () if breaches else evaluations_by_batch(case, plans):
        counts, worth = plans.counts[entries].astype(float), (1 + case.discount_rate) ** -batch.first_period
        acts = {
            "machines": evaluation.action > 0,
            "overhauls": evaluation.action == OVERHAUL.code,
            "replacements": evaluation.action == REPLACE.code,
        }
        with np.errstate(invalid="ignore", over="ignore"):
            for name, total in totals.items():
                values = acts[name] if name in acts else getattr(evaluation, name)
                total[batch.first_period : batch.periods.stop + 1] += (
                    values @ counts * (worth if name == "present_cost" else 1)
                )
            costs[entries] = worth * evaluation.present_cost.sum(axis=0)
            magnitude += worth * float(evaluation.magnitude @ counts)
        for use, limit in zip(uses, limits, strict=True):
            weights = counts * (limit.weights[batch.rows] if len(limit.weights) > 1 else limit.weights)
            use[batch.periods] += evaluation.use(limit.resource) @ weights if weights.any() else 0
        if breach := evaluation.violation:
            period, name = batch.first_period + breach.period, case.assets.ids[batch.rows[breach.machine]]
            breaches.append((period, f'for "{name}" in {case.period_name(period)} {breach.cause}'))
    cost = float(totals["present_cost"].sum())
    if not breaches:
        passed: Iterable[Any] = (limit.first_violation(use, case) for limit, use in zip(limits, uses, strict=True))
        breaches = [(period, f"{how} (for a cost of {format_result(cost)})") for period, how in filter(None, passed)]
    period, violation = min(breaches, default=(None, None))
    return FleetEvaluation(totals, costs, list(uses), EvaluatedCost(cost, magnitude, violation, period))


def named_totals(case: FleetCase, plans: Plans) -> dict[str, dict[str, Any]]:
    """The whole fleet's `case.named` sums, by period."""
    totals = {group: {name: np.zeros(case.periods) for name in measures} for group, measures in case.named.items()}
    for entries, batch, evaluation in evaluations_by_batch(case, plans) if totals else ():
        for group, measures in named_resources([batch.machines]).items():
            for name, measure in measures.items():
                totals[group][name][batch.periods] += evaluation.use(measure) @ plans.counts[entries]
    return totals


def _misfits(case: FleetCase, plans: Plans) -> Iterator[tuple[int, str]]:
    """Where the plans are not for this fleet's machines and their periods of service."""
    assets = case.assets
    planned = np.bincount(plans.rows, plans.counts, len(assets))
    for row in np.flatnonzero(planned != assets.counts)[:1].tolist():
        yield 0, f'"{assets.ids[row]}" has {assets.counts[row]} machines, and there are plans for {planned[row]:g}'
    serves = case.in_service
    for period, entry in np.argwhere(serves[:, plans.rows] == (plans.codes == ABSENT))[:1].tolist():
        state = (
            "is in service, so its plan needs K, O or R"
            if serves[period, plans.rows[entry]]
            else 'is not in service, so its plan needs "-"'
        )
        yield period, f'in {case.period_name(period)} "{assets.ids[plans.rows[entry]]}" {state}'
