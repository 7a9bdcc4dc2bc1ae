"""Monte-Carlo runs of given plans: failures are drawn from the law and paid for one by one.

This keeps its own accounts, with a running book value and cost level for each machine, and shares no cost formula
with the network or the ledger.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Floats, Ints, Rng
from ..core.sampling import draw_counts
from ..equipment.actions import OVERHAUL, REPLACE, ActionKind
from ..equipment.equipment_model import EquipmentModel
from ..equipment.machines import Machines
from ..equipment.state import MachineState
from ..equipment.usage import snapped
from .transitions import initial_state

# Past this many failures in a period of all runs, they are paid by their number, which has the same distribution.
_MOST_DRAWN_SINGLY = 1_000_000


@dataclass(frozen=True)
class Exposure:
    """The machines of one model, about to run for a period."""

    model: EquipmentModel
    lanes: Ints
    age: Floats
    end: Floats
    """With `age`: the stretch of the law that the period covers. With a meter, both are wear."""
    frequency: Floats
    """How many times the law's failures each has."""
    cover_ends: Floats
    """The age up to which its failures are under warranty."""
    weight: Floats
    """What a unit of a repair bill adds to the present cost."""


class SimulatedMachines:
    """Machines side by side, one to a lane, as they are worked from period to period.

    Payments are nominal. Over an infinite horizon the books are restated after each period, so that they stay in period
    0's money and cannot overflow.
    """

    def __init__(self, machines: Machines, start: MachineState) -> None:
        self.machines, self.period, lanes = machines, 0, len(start.age)
        self.model, self.age, self.calendar_age, self.overhauls, self.grade = (each.copy() for each in start)
        self.price_level = (1 + machines.inflation) ** machines.first_period
        self.price_paid, self.basis, self.book, self.vintage = (np.ones(lanes) for _ in range(4))
        self.meter, self.lost_if_sold = np.zeros(lanes), np.zeros(lanes)
        """The part of the last period's depreciation that a sale takes back."""
        for model, own in self._by_model(np.ones(lanes, dtype=bool)):
            self.price_paid[own] = _of(model.price[0], own)
            self._read_meter(model, own)
            if machines.is_bought_on_joining and model.improvement is not None:
                self.vintage[own] = (1 - _of(model.improvement, own)) ** machines.first_period
            cost = self.price_paid[own] if model.tax_basis is None else _of(model.tax_basis, own)
            since_bought = np.maximum(self.calendar_age[own] - model.age_when_bought, 0)
            self.basis[own] = self.book[own] = (
                cost * self.price_level * (1 + machines.inflation) ** -(1.0 * since_bought)
            )
            for earlier in range(int(self.calendar_age[own].max()) - model.age_when_bought if model.tax else 0):
                self._write_off(model, own[self.calendar_age[own] - model.age_when_bought > earlier], earlier)

    @property
    def state(self) -> MachineState:
        return MachineState(self.model, self.age, self.calendar_age, self.overhauls, self.grade)

    def act(self, codes: Ints) -> Floats:
        """What each lane pays at once."""
        machines, paid, found = self.machines, np.zeros(len(codes)), self.grade.copy()

        def treat(model: EquipmentModel, kind: ActionKind, action: str, lanes: Ints) -> Any:
            if model.condition is None:
                return 0.0
            effect = model.condition.effect(kind, action)
            self.grade[lanes] = effect.to[found[lanes]]
            return effect.extra_cost[found[lanes]]

        for name in machines.action_set.of_kind(OVERHAUL):
            for model, own in self._by_model(codes == machines.action_set.codes[name]):
                kind, age = model.overhauls[name], self._wear(model, own)
                bill = _of(kind.cost, own) + treat(model, OVERHAUL, name, own)
                bill += 0 if kind.cost_per_age is None else age * _of(kind.cost_per_age, own)
                bill += 0 if kind.cost_by_age is None else _interpolated(kind.cost_by_age[0], age)
                paid[own] = self.price_level * bill * (1 - model.tax.rate if model.tax else 1)
                self.age[own] -= kind.rejuvenation.at(age)
                self.overhauls[own] += 1
        for action, place in machines.successors.items():
            if len(own := np.flatnonzero(bought := codes == machines.action_set.codes[action])):
                new, income = machines.models[place], self.sell(bought, "resale")[own]
                price = _of(new.price[min(self.period, len(new.price) - 1)], own)
                paid[own] = self.price_level * (price + treat(new, REPLACE, action, own)) - income
                self.model[own], self.overhauls[own] = place, 0
                self.age[own] = self.calendar_age[own] = new.age_when_bought
                self._read_meter(new, own)
                self.price_paid[own], self.lost_if_sold[own] = price, 0.0
                self.basis[own] = self.book[own] = self.price_level * price
                progress = 1.0 if new.improvement is None else 1 - _of(new.improvement, own)
                self.vintage[own] = progress ** (machines.first_period + self.period)
        return paid

    def run(self, worth: Floats) -> tuple[Floats, list[Exposure]]:
        """One period, at whose start money has that worth: each lane's certain present cost, and what may fail."""
        machines, paid, exposures = self.machines, np.zeros(len(self.age)), []
        for model, own in self._by_model(np.ones(len(self.age), dtype=bool)):
            age, grade, growth = self._wear(model, own), self.grade[own], 1 + _of(machines.discount_rate, own)
            end = age + 1
            if meter := model.active_meter:
                self.meter[own] += _of(meter.per_period, own)
                end = self._wear(model, own)
            level, usage = self.vintage[own], np.ones(len(own)) if model.usage is None else _of(model.usage, own)
            if model.escalation is not None:
                level *= (1 + _of(model.escalation, own)) ** (machines.first_period + self.period)
            when_paid = worth[own] / growth**machines.running_delay * (1 - model.tax.rate if model.tax else 1)
            when_paid *= self.price_level * (1 + machines.inflation) ** machines.running_delay
            for name, factor in (("operating_cost", level * usage), ("revenue", -1)):
                if (table := model.by_age.get(name)) is not None:
                    paid[own] += when_paid * factor * _integrated(table[min(self.period, len(table) - 1)], age, end)
            frequency, since_bought = usage, np.maximum(self.calendar_age[own] - model.age_when_bought, 0)
            if model.condition:
                paid[own] += when_paid * level * usage * (end - age) * model.condition.by_grade("operating_cost", grade)
                frequency = usage * model.condition.by_grade("failure_factor", grade)
            if model.tax:
                paid[own] -= worth[own] / growth * model.tax.rate * self._write_off(model, own, since_bought)
            if model.law is not None:
                cover_ends = age + (end - age) * (_of(model.warranty, own) - since_bought)
                exposures.append(Exposure(model, own, age, end, frequency, cover_ends, when_paid * level))
        self.age += 1
        self.calendar_age += 1
        self.period += 1
        if machines.is_infinite:
            for amounts in (self.basis, self.book, self.lost_if_sold):
                amounts /= 1 + machines.inflation
        else:
            self.price_level *= 1 + machines.inflation
        return paid, exposures

    def sell(self, sold: Any, name: str) -> Floats:
        """What each of those lanes receives, after tax."""
        income = np.zeros(len(self.age))
        for model, own in self._by_model(sold):
            age = self._wear(model, own) if model.resale_by == "age" else self.calendar_age[own]
            if (table := model.by_age.get(name, model.by_age.get("resale"))) is not None:
                value = _interpolated(table[0], age)
            else:
                price = self.price_paid[own] if model.resale_of_price_paid else _of(model.first_price, own)
                years_of_decline = np.maximum(age - model.age_when_bought, 1) - 1
                value = (
                    price * _of(model.resale_first_year, own) * (1 - _of(model.resale_decline, own)) ** years_of_decline
                )
            value = value * (model.condition.by_grade("resale_factor", self.grade[own]) if model.condition else 1)
            income[own] = value = self.price_level * value
            if tax := model.tax:
                lost = self.lost_if_sold[own]
                income[own] -= tax.rate * lost + tax.rate_on_gains * (value - (self.book[own] + lost))
        return income

    def close(self) -> Floats:
        """What each lane is worth after the last period."""
        if self.machines.terminal_values is not None:
            return self.price_level * self.machines.terminal_values.at(self.state)
        return self.sell(np.ones(len(self.age), dtype=bool), "final_value")

    def _read_meter(self, model: EquipmentModel, lanes: Ints) -> None:
        if meter := model.active_meter:
            periods = self.calendar_age[lanes] - _of(meter.read_at, lanes)
            self.meter[lanes] = _of(meter.reading, lanes) + periods * _of(meter.per_period, lanes)

    def _wear(self, model: EquipmentModel, lanes: Ints) -> Floats:
        if (meter := model.active_meter) is None:
            return self.age[lanes] * 1.0
        return snapped(self.meter[lanes] / _of(meter.nominal, lanes) + self.age[lanes] - self.calendar_age[lanes])

    def _write_off(self, model: EquipmentModel, lanes: Ints, since_bought: Any) -> Floats:
        assert model.tax is not None
        book, tax = self.book[lanes], model.tax
        if shares := tax.yearly_shares:
            amount = self.basis[lanes] * np.take([*shares, 0.0], since_bought, mode="clip")
        else:
            left = book - tax.salvage * self.basis[lanes]
            in_equal_parts = 0 if tax.life is None else left / np.maximum(tax.life - since_bought, 1)
            amount = np.minimum(np.maximum(book * (tax.decline or 0), in_equal_parts), left)
        if tax.depreciation == "macrs":
            self.lost_if_sold[lanes] = amount * np.where(since_bought == 0, 1.0, (since_bought < len(shares) - 1) / 2)
        self.book[lanes] -= amount
        return amount

    def _by_model(self, among: Any) -> list[tuple[EquipmentModel, Ints]]:
        groups = ((model, np.flatnonzero(among & (self.model == at))) for at, model in enumerate(self.machines.models))
        return [(model, lanes) for model, lanes in groups if len(lanes)]


def simulate_plans(
    machines: Machines, plans: Ints, rng: Rng, runs: int, copies: Ints | int = 1
) -> tuple[Floats, float]:
    """The present cost of the whole batch in each run, and the most that one failure can add to it."""
    count = plans.shape[1]
    yard, copies, worth = (
        SimulatedMachines(machines, initial_state(machines, count)),
        np.broadcast_to(copies, count),
        np.ones(count),
    )
    certain = (copies * machines.pay_for_first * machines.models[0].first_price).sum()
    certain += copies @ yard.price_paid if machines.is_bought_on_joining else 0.0
    certain *= yard.price_level
    repairs, dearest = np.zeros(runs), 0.0
    for codes in plans:
        certain += (copies * worth) @ yard.act(codes)
        paid, exposures = yard.run(worth)
        certain += copies @ paid
        for each in exposures:
            repairs += _pay_for_failures(each, copies[each.lanes], rng, runs)
            dearest = max(dearest, largest_repair_cost(each))
        worth = worth / (1 + machines.discount_rate)
    return certain - (copies * worth) @ yard.close() + repairs, dearest


def largest_repair_cost(exposure: Exposure) -> float:
    bills = (_of(each, exposure.lanes) for each in (exposure.model.repair_cost, exposure.model.repair_cost_in_warranty))
    return float((np.maximum(*bills) * np.maximum(exposure.weight, 1)).max())


def _pay_for_failures(exposure: Exposure, copies: Ints, rng: Rng, runs: int) -> Any:
    """By run."""
    arrivals = _draw_arrivals(exposure, copies, rng, runs)
    if arrivals.sum() > _MOST_DRAWN_SINGLY:
        return arrivals @ _bills(exposure, np.arange(len(exposure.age)), (exposure.age + exposure.end) / 2)
    run, lane = np.divmod(np.repeat(np.arange(arrivals.size), arrivals.ravel().astype(int)), len(exposure.age))
    return np.bincount(run, weights=_bills(exposure, lane, _draw_ages(exposure, lane, rng)), minlength=runs)


def draw_repair_costs(exposure: Exposure, rng: Rng) -> Any:
    """Where each lane is a run of its own."""
    arrivals, lanes = _draw_arrivals(exposure, 1, rng, 1)[0], np.arange(len(exposure.age))
    if arrivals.sum() > _MOST_DRAWN_SINGLY:
        return arrivals * _bills(exposure, lanes, (exposure.age + exposure.end) / 2)
    lane = np.repeat(lanes, arrivals.astype(int))
    return np.bincount(lane, weights=_bills(exposure, lane, _draw_ages(exposure, lane, rng)), minlength=len(lanes))


def _clock(exposure: Exposure) -> tuple[Any, Floats, Floats]:
    """The law, and the period's start and length on its cumulative intensity, where failures have rate 1."""
    assert exposure.model.law is not None
    law = exposure.model.law.of_machines(exposure.lanes)
    opens = law.cumulative(exposure.age)
    return law, opens, law.cumulative(exposure.end) - opens


def _draw_arrivals(exposure: Exposure, copies: Ints | int, rng: Rng, runs: int) -> Floats:
    return draw_counts(rng, copies * exposure.frequency * _clock(exposure)[2], (runs, len(exposure.age)))


def _draw_ages(exposure: Exposure, lane: Ints, rng: Rng) -> Floats:
    law, opens, length = _clock(exposure)
    return law.of_machines(lane).inverse(opens[lane] + rng.random(len(lane)) * length[lane])


def _bills(exposure: Exposure, lane: Ints, failed_at: Floats) -> Floats:
    covered, full = (
        exposure.weight * _of(each, exposure.lanes)
        for each in (exposure.model.repair_cost_in_warranty, exposure.model.repair_cost)
    )
    return np.where(failed_at < exposure.cover_ends[lane], covered[lane], full[lane])


def _interpolated(items: Floats, age: Any) -> Floats:
    """Return the values of a list from age 1 on."""
    return np.interp(age, np.arange(1, len(items) + 1), items)


def _integrated(items: Floats, start: Floats, end: Floats) -> Floats:
    """Return the integrals, between those ages, of a list with the rate in each period of life."""
    ages, totals = np.arange(len(items) + 1), np.append(0.0, np.cumsum(items))
    return np.interp(end, ages, totals) - np.interp(start, ages, totals)


def _of(column: Any, lanes: Ints) -> Any:
    return column[lanes] if len(column) > 1 else np.full(len(lanes), column[0])
