"""The tables, charts, baselines and sentences of a `preventive` result."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ....formulations.continuous.preventive import evaluation
from ....formulations.continuous.preventive.costs import cost_of
from ....formulations.continuous.preventive.family import FAMILY
from ....formulations.continuous.preventive.problem import PreventiveCase, levels_text, plan_in, runs_of
from ....formulations.continuous.preventive.search import mixed_options, payment_ranges
from ....formulations.core.phrases import counted, format_input, format_result
from ....formulations.core.solution import Baseline, Decisions, EvaluatedCost, Solution, baseline_of
from ..charts import Chart, Panel, Role, Series
from ..presenter import ChartMakers
from ..table import Table
from .presenter import ContinuousPresenter

_OPTIONS: dict[str, tuple[str, Role]] = {
    "whole_life": ("over the whole life", "other"),
    "after_warranty": ("after the warranty", "second"),
}


def schedule(case: PreventiveCase, solution: Solution) -> Table:
    money = ("visit_cost", "repair_cost", "cost", "vendor_cost")
    columns: dict[str, list[Any]] = evaluation.cash_flows(case, *plan_in(solution.decisions))
    if case.maintenance.level_by_visit:
        levels = solution.decisions["levels"]
        when = {"start": columns["start"], "end": columns["end"]}
        columns = when | {"visit": [None, *range(1, len(levels) + 1)], "level": [None, *levels]} | columns
    return Table("From visit to visit", columns, money=money, totals=("failures", *money))


def options(case: PreventiveCase, solution: Solution) -> Table:
    varied, is_proved = mixed_options(case, solution)
    costed = [cost_of(case, *choice) for choice in case.choices()] + varied
    ranges = payment_ranges(case, costed)
    columns: dict[str, list[Any]] = {
        "option": [each.option for each in costed],
        "level": [each.levels if isinstance(each.levels, int) else max(each.levels) for each in costed],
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
    if case.maintenance.level_by_visit:
        columns["levels"] = [None if isinstance(each.levels, int) else levels_text(each.levels) for each in costed]
        # Other levels than these might still suit both, so the note speaks of these alone.
        note = note if any(ranges) else "No payment from the vendor makes one of these pay for both under warranty."
    if varied:
        note = f"Levels by visit are the buyer's best of each option, or with no visit under warranty. {note}"
    if not is_proved:
        note += " The search was cut short, so better levels and other payments may exist."
    money = ("buyer_cost", "vendor_cost", "payment_from", "payment_to")
    unprinted = ["allowed"] if all(columns["allowed"]) else []
    if case.maintenance.level_by_visit and not varied:
        unprinted.append("levels")
    return Table("Every option and level", columns, note, money=money, unprinted=unprinted)


def _single_level_costs(case: PreventiveCase) -> dict[tuple[str, int], EvaluatedCost]:
    """Evaluate every option with one level at all its visits."""
    return {choice: FAMILY.evaluate(case, {"option": choice[0], "level": choice[1]}) for choice in case.choices()}


def _levels_chart(case: PreventiveCase, solution: Solution) -> Chart:
    evaluations = _single_level_costs(case)
    costs = {choice: np.nan if evaluated.violation else evaluated.cost for choice, evaluated in evaluations.items()}
    steps, series = np.arange(len(case.maintenance.costs) + 1), []
    for option, (label, role) in _OPTIONS.items():
        if (option, 1) in costs:
            by_level = [costs["none", 0], *(costs[option, level] for level in steps[1:].tolist())]
            series += [
                Series(label, "line", role, steps, np.array(by_level)),
                Series("", "points", role, steps, by_level),
            ]
    caption = "Lower is better. The cost axis does not start at 0."
    chosen_cost = FAMILY.evaluate(case, solution.decisions).cost
    if len(set(solution.decisions.get("levels", ()))) > 1:
        series.append(Series("recommended", "line", "chosen", steps[[0, -1]], [chosen_cost] * 2))
        caption += " Each point has one level at every visit; the flat line is the recommended mix of levels."
    else:
        series.append(Series("recommended", "points", "chosen", [solution.decisions["level"]], [chosen_cost]))
    if any(evaluated.violation for evaluated in evaluations.values()):
        caption += " Choices that violate a limit are left out."
    if solution.extended:
        caption += " User constraints and their costs are left out."
    panel = Panel("level of maintenance (0: none)", "the buyer's expected cost", series)
    return Chart("The cost of each level of maintenance", caption, [panel])


def _visits_chart(case: PreventiveCase, solution: Solution) -> Chart | None:
    if not (levels := np.array(solution.decisions.get("levels", ()))).any():
        return None
    times = np.array([each.start for each in evaluation.stretches_of_plan(case, *plan_in(solution.decisions))[1:]])
    series = [Series("visit", "bars" if len(levels) > 1 else "points", "overhaul", times, levels)]
    if not levels.all():
        series.append(Series("skipped", "points", "second", times[levels == 0], levels[levels == 0]))
    if 0 < case.warranty.length < case.life:
        series.append(Series("warranty ends", "rule", "limit", [case.warranty.length]))
    caption = "A visit takes age off for the rest of the life, so the same work usually saves more early than late."
    panel = Panel("time", "level of maintenance", series, y_range=(-0.04 * levels.max(), 1.08 * levels.max()))
    return Chart("The level of each visit", caption, [panel])


def _age_chart(case: PreventiveCase, solution: Solution) -> Chart | None:
    if solution.decisions["option"] == "none":
        return None
    stretches = evaluation.stretches_of_plan(case, *plan_in(solution.decisions))
    times = [time for each in stretches for time in (each.start, each.end)]
    ages = [age for each in stretches for age in (each.age, each.age + each.end - each.start)]
    series = [
        Series("with this maintenance", "line", "plan", times, ages),
        Series("with none", "line", "other", [0, case.life], [0, case.life]),
    ]
    caption = "Each drop is a visit. The item fails as often as an unmaintained one of that age would."
    return Chart("How maintenance slows ageing", caption, [Panel("time", "effective age", series)])


def _warranty_chart(case: PreventiveCase, solution: Solution) -> Chart | None:
    terms, repair = case.warranty, case.repair
    if not terms.is_pro_rata:
        return None
    times = np.unique(np.minimum([0, terms.full_until, terms.length, case.life], case.life))
    owners = np.interp(times, [terms.full_until, terms.length], [repair.cost_in_warranty, repair.cost])
    series = [
        Series("the buyer", "line", "plan", times, owners),
        Series("the vendor", "line", "other", times, repair.cost - owners),
    ]
    caption = (
        "The shares go by the time since purchase. Maintenance makes failures fewer, but does not change who pays."
    )
    return Chart("Who pays for a repair", caption, [Panel("time of the failure", "cost of one repair", series)])


class PreventivePresenter(ContinuousPresenter[PreventiveCase]):
    objective_name = "the buyer's expected cost"
    tables = {"schedule": schedule, "options": options}  # noqa: RUF012

    @property
    def charts(self) -> ChartMakers[PreventiveCase]:
        return {"levels": _levels_chart, "visits": _visits_chart, "age": _age_chart, "warranty": _warranty_chart}

    def baselines(self, case: PreventiveCase) -> list[Baseline]:
        baselines = [baseline_of("Do no maintenance", FAMILY.evaluate(case, {"option": "none", "level": 0}))]
        if ("whole_life", top := len(case.maintenance.costs)) in case.choices():
            evaluated = FAMILY.evaluate(case, {"option": "whole_life", "level": top})
            baselines.append(baseline_of(f"Maintain at level {top}, the highest, throughout", evaluated))
        if case.maintenance.level_by_visit and case.options_with_visits():
            evaluations = {choice: evaluated for choice, evaluated in _single_level_costs(case).items() if choice[1]}
            option, level = best = min(
                evaluations, key=lambda choice: (bool(evaluations[choice].violation), evaluations[choice].cost)
            )
            remark = f"The best such plan: level {level} {_OPTIONS[option][0]}."
            baselines.append(baseline_of("Use one level at every visit", evaluations[best], remark))
        return baselines

    def printed_tables(self, case: PreventiveCase) -> Sequence[str]:
        return ("options",)

    def brief(self, case: PreventiveCase, decisions: Decisions) -> str:
        if len(set(decisions.get("levels", ()))) > 1:
            return f"option {decisions['option']}, levels {levels_text(decisions['levels'])}"
        return super().brief(case, decisions)

    def recommend(self, case: PreventiveCase, decisions: Decisions) -> str:
        if decisions["option"] == "none":
            return "Do no preventive maintenance."
        when = "over the whole life" if decisions["option"] == "whole_life" else "once the warranty has ended"
        vendor, levels = f"the vendor then pays {format_result(decisions['vendor_cost'])}", decisions.get("levels", ())
        if len(set(levels)) <= 1:
            visits = counted(case.visits(decisions["option"]), "visit")
            return f"Maintain at level {decisions['level']} {when} ({visits}); {vendor}."
        runs = [
            (level, f"visit {first}" if first == last else f"visits {first}-{last}")
            for level, first, last in runs_of(levels)
        ]
        steps = [f"level {level} at {visits}" if level else f"skip {visits}" for level, visits in runs]
        return f"Maintain {when}, every {format_input(case.maintenance.interval)}: {', '.join(steps)}; {vendor}."

    def columns(self, case: PreventiveCase) -> tuple[str, ...]:
        return ("option", "level", *(["levels"] if case.maintenance.level_by_visit else []), "vendor_cost")

    def cells(self, case: PreventiveCase, decisions: Decisions) -> Mapping[str, Any]:
        return decisions | {"levels": levels_text(case.at_each_visit(*plan_in(decisions))) or None}

    def map_columns(self, case: PreventiveCase) -> tuple[str, ...]:
        return ("option", "level")
