"""The life cycle as a MINLP, with one binary for each count of overhauls.

    minimise    rate
    subject to  rate * life >= price + overhauls * overhaul_cost(improvement) + repairs
                repairs     >= cost_in_warranty * failures + (cost - cost_in_warranty) * uncovered
                uncovered   >= failures - covered,  and >= 0
                life         = (overhauls + 1) * interval

A negotiated warranty covers H(length) failures. A fixed one has a binary for each count of overhauls inside it.
Time is in units of a typical life, and failures are counted by their cost, in units of a typical cycle's.

Under discounting the failures and the overhauls count at their discount factors, and annuity(life) stands for the life
in the first row. The overhauls then count annuity(life) / annuity(interval) - 1. The first three rows are in
`common_rows.py`.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.failures import SmoothLaw
from ...core.modelling import pyo
from ...core.solution import Decisions
from ...core.solver import PyomoModel
from ..bounded_model import Formulation, add_decision, minimise_scaled, new_model
from ..discounting import present_failures
from ..search_bounds import SearchBounds
from .allowed import allowed_by
from .common_rows import add_cost_of_life, add_improvement, add_unused_improvement
from .discounted.terms import add_discounted_run_on, discounted_terms
from .evaluation import Policy
from .integrals import annuity, modelled_force
from .problem import LifecycleCase
from .search_bounds import region_of
from .wear_terms import wear_terms


def build(case: LifecycleCase, region: SearchBounds, with_warranty: bool = True) -> PyomoModel:
    """`with_warranty` adds the negotiated length, which the cost does not need, and which slows the solver."""
    allowed, repair, length = allowed_by(case), case.repair, case.warranty.length
    time_unit, money_unit = region.typical_life, region.ceiling * region.typical_life
    failure_unit = money_unit / repair.cost if repair.cost else float(case.smooth_law.cumulative(time_unit)) or 1.0
    law: SmoothLaw = case.smooth_law.rescaled(time_unit, 1 / failure_unit)
    counts = range(allowed.fewest - 1, region.most_overhauls + 1)
    shortest, longest = region.shortest / time_unit, region.longest / time_unit
    force = modelled_force(case.force * time_unit, longest)
    capital = min(case.least_capital(count + 1) / (count + 1) for count in counts)
    shortest_interval = max(shortest / (counts[-1] + 1), allowed.shortest_interval / time_unit, capital / money_unit)
    longest_interval = min(
        longest / (counts[0] + 1), min(allowed.longest_interval, region.longest_interval) / time_unit
    )
    shortest_interval = min(shortest_interval, longest_interval)

    model = new_model("lifecycle")
    scaled = model.scaled
    scaled.life = pyo.Var(bounds=(shortest, longest), initialize=1.0)
    scaled.interval = pyo.Var(bounds=(shortest_interval, longest_interval), initialize=longest_interval)
    scaled.has_overhauls = pyo.Var(counts, domain=pyo.Binary, doc="1 for the number of overhauls in a life.")
    scaled.overhauls = pyo.Var(domain=pyo.Integers, bounds=(counts[0], counts[-1]), initialize=counts[0])
    scaled.failures = pyo.Var(domain=pyo.NonNegativeReals, initialize=1.0)
    scaled.uncovered = pyo.Var(domain=pyo.NonNegativeReals, initialize=0.0)
    scaled.rate = pyo.Var(bounds=(0, 1.01), initialize=1.0)
    add_decision(model, "life", scaled.life, time_unit)
    add_decision(model, "interval", scaled.interval, time_unit)
    add_decision(model, "overhauls", scaled.overhauls, 1, domain=pyo.NonNegativeIntegers)
    improvement = add_improvement(model, case)
    if force:
        wear = discounted_terms(scaled, law, improvement, case.improvements, counts, force)
        overhauls, worth = _add_discounted_capital(scaled, force)
    else:
        wear = wear_terms(scaled, law, improvement, case.improvements, counts)
        overhauls, worth = scaled.overhauls, scaled.life

    @scaled.Constraint(doc="A life has one number of overhauls.")
    def one_count(scaled: PyomoModel) -> Any:
        return pyo.quicksum(scaled.has_overhauls.values()) == 1

    @scaled.Constraint(doc="That number, as an integer.")
    def overhaul_count(scaled: PyomoModel) -> Any:
        return scaled.overhauls == pyo.quicksum(count * scaled.has_overhauls[count] for count in counts)

    @scaled.Constraint(doc="Overhauls cut the life into equal intervals.")
    def equal_intervals(scaled: PyomoModel) -> Any:
        return scaled.life == (scaled.overhauls + 1) * scaled.interval

    @scaled.Constraint(doc="The failures expected in a life.")
    def failures_in_life(scaled: PyomoModel) -> Any:
        return scaled.failures >= wear.failures_in_life()

    if counts[0] == 0:
        add_unused_improvement(model, case, overhauled=1 - scaled.has_overhauls[0])

    if case.limits.max_intensity is not None and law.trend > 0:

        @scaled.Constraint(doc="The intensity, which peaks at the end of life, stays within its limit.")
        def intensity_limit(scaled: PyomoModel) -> Any:
            return wear.log_peak_intensity() <= math.log((case.limits.max_intensity or 0) * time_unit / failure_unit)

    covered: Any = float(present_failures(law, force, length / time_unit))
    span = _Span(length / time_unit, counts, shortest_interval, longest_interval)
    if case.warranty.negotiate and with_warranty and length > 0 and law.trend:
        (_add_discounted_length if force else _add_negotiated_length)(scaled, wear, span, covered)
        add_decision(model, "warranty", scaled.warranty, time_unit)
    else:
        model.warranty = pyo.Expression(expr=length)
    if case.has_fixed_cover:
        covered = _add_fixed_cover(scaled, wear, span)

    add_cost_of_life(
        scaled,
        case,
        improvement=improvement,
        overhauls=overhauls,
        covered=covered,
        annuity=worth,
        money_unit=money_unit,
        failure_unit=failure_unit,
    )
    minimise_scaled(model, scaled.rate, region.ceiling)
    return model


def _add_discounted_capital(scaled: PyomoModel, force: float) -> tuple[Any, Any]:
    """The sum of the overhauls' discount factors, and the worth of 1 per unit of time over the life."""
    life, interval = (annuity(force, each, each.ub) for each in (scaled.life, scaled.interval))
    scaled.present_overhauls = pyo.Var(bounds=(0, scaled.overhauls.ub), initialize=0.0)
    scaled.overhauls_discounted = pyo.Constraint(expr=(scaled.present_overhauls + 1) * interval >= life)
    return scaled.present_overhauls, life


@dataclass(frozen=True)
class _Span:
    length: float
    counts: range
    shortest_interval: float
    longest_interval: float


def _add_inside_count(scaled: PyomoModel, inside: range, longest_part: float) -> None:
    scaled.has_inside = pyo.Var(inside, domain=pyo.Binary, doc="1 for the number of overhauls inside the warranty.")
    scaled.inside = pyo.Var(domain=pyo.Integers, bounds=(inside[0], inside[-1]), initialize=inside[0])
    scaled.part = pyo.Var(
        bounds=(0, longest_part), initialize=0.5, doc="The share of the next interval that is covered."
    )
    scaled.one_inside_count = pyo.Constraint(expr=pyo.quicksum(scaled.has_inside.values()) == 1)
    scaled.inside_count = pyo.Constraint(expr=scaled.inside == pyo.quicksum(k * scaled.has_inside[k] for k in inside))
    scaled.inside_the_life = pyo.Constraint(expr=scaled.inside <= scaled.overhauls)


def _add_fixed_cover(scaled: PyomoModel, wear: Any, span: _Span) -> Any:
    """Cover lowers the cost, so it grows until it meets the warranty's end or the life's."""
    most = min(span.counts[-1], math.floor(span.length / span.shortest_interval))
    fewest = min(span.counts[0], math.floor(span.length / span.longest_interval))
    _add_inside_count(scaled, range(fewest, most + 1), 1.0)
    scaled.within_warranty = pyo.Constraint(expr=(scaled.inside + scaled.part) * scaled.interval <= span.length)
    return wear.failures_under_cover(min(span.length, scaled.life.ub))


def _add_negotiated_length(scaled: PyomoModel, wear: Any, span: _Span, covered: float) -> None:
    longest_part = max(1.0, span.length / span.shortest_interval)
    _add_inside_count(scaled, range(span.counts[-1] + 1), longest_part)
    scaled.outlasts = pyo.Var(domain=pyo.Binary, doc="1 if the warranty runs on past the last overhaul's interval.")
    scaled.only_last_runs_on = pyo.Constraint(expr=scaled.part <= 1 + (longest_part - 1) * scaled.outlasts)
    scaled.last_interval = pyo.Constraint(
        expr=scaled.overhauls - scaled.inside <= span.counts[-1] * (1 - scaled.outlasts)
    )
    scaled.same_failures = pyo.Constraint(expr=wear.failures_under_cover(math.inf) / covered == 1)
    scaled.warranty = pyo.Var(bounds=(0, None), initialize=span.length)
    scaled.warranty_length = pyo.Constraint(expr=scaled.warranty == (scaled.inside + scaled.part) * scaled.interval)


def _add_discounted_length(scaled: PyomoModel, wear: Any, span: _Span, covered: float) -> None:
    _add_inside_count(scaled, range(span.counts[-1] + 1), 1.0)
    scaled.outlasts = pyo.Var(domain=pyo.Binary, doc="1 if the warranty is not used up within the life.")
    scaled.run_on = pyo.Var(bounds=(0, span.length), initialize=0.0, doc="How long it lasts past the life.")
    scaled.only_then_runs_on = pyo.Constraint(expr=scaled.run_on <= span.length * scaled.outlasts)
    left = scaled.overhauls + 1 - scaled.inside - scaled.part
    scaled.whole_life_first = pyo.Constraint(expr=left <= (span.counts[-1] + 1) * (1 - scaled.outlasts))
    add_discounted_run_on(scaled, wear.failures_under_cover(scaled.life.ub) / covered, span.length)
    scaled.warranty = pyo.Var(bounds=(0, None), initialize=span.length)
    within_life = (scaled.inside + scaled.part) * scaled.interval
    scaled.warranty_length = pyo.Constraint(expr=scaled.warranty == within_life + scaled.run_on)


def read(case: LifecycleCase, model: PyomoModel) -> Decisions:
    overhauls = round(model.overhauls.value)
    low, high = allowed_by(case).lives(overhauls + 1)
    improvement = float(np.clip(model.improvement.value, *case.improvements))
    policy = Policy(case, float(np.clip(model.life.value, low, high)), overhauls, improvement)
    # The solver may pass the intensity's limit by its tolerance.
    for shrink in 10.0 ** np.arange(-9, -5):
        if case.limits.max_intensity is not None and policy.peak_intensity() > case.limits.max_intensity * (1 + 1e-10):
            policy = Policy(case, float(max(low, policy.life * (1 - shrink))), overhauls, improvement)
    return policy.decisions()


FORMULATION = Formulation(region_of, build, read, ("life", "overhauls", "interval"))
