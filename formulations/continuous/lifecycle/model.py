"""The `lifecycle` problem with equal intervals as a MINLP, with one binary for each number of overhauls.

    minimise    rate
    subject to  rate * life >= price + overhauls * overhaul_cost(improvement) + repairs
                repairs      = cost_in_warranty * failures + (cost - cost_in_warranty) * uncovered
                uncovered   >= failures - covered,  and >= 0
                failures    >= F(interval, overhauls, improvement), as stated in `wear_terms.py`
                life         = (overhauls + 1) * interval

A negotiated warranty covers H(length) failures. A fixed one has a binary for each number of overhauls inside it.
Time is in units of a typical life, and failures are counted by their cost, in units of a typical cycle's.

With discounting, failures and overhauls are weighted by their discount factors, and annuity(life) replaces the life in
the first constraint. The overhauls' factors then sum to annuity(life) / annuity(interval) - 1.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...core.failures import LogLinearLaw
from ...core.modelling import pyo
from ...core.solution import Decisions
from ...core.solver import PyomoModel
from ..bounded_model import PyomoExpr, add_decision, minimise_scaled, new_model
from ..discounting import present_failures
from ..search_bounds import SearchBounds
from .evaluation import Policy
from .model_parts import add_cost_of_life, add_improvement, add_unused_improvement, annuity, modelled_rho
from .problem import LifecycleCase, tight_limits
from .wear_terms import (
    DiscountedLogLinearTerms,
    DiscountedPowerTerms,
    LogLinearTerms,
    PowerTerms,
    add_discounted_run_on,
)


def build(case: LifecycleCase, bounds: SearchBounds, with_warranty: bool = True) -> PyomoModel:
    """Build the MINLP. `with_warranty` adds the negotiated length, which slows the solver and affects no cost."""
    allowed, repair, length = tight_limits(case), case.repair, case.warranty.length
    time_unit, money_unit = bounds.typical_life, bounds.upper_bound * bounds.typical_life
    failure_unit = money_unit / repair.cost if repair.cost else float(case.smooth_law.cumulative(time_unit)) or 1.0
    law = case.smooth_law.rescaled(time_unit, 1 / failure_unit)
    counts = range(allowed.min_count - 1, bounds.max_overhauls + 1)
    shortest, longest = bounds.min_life / time_unit, bounds.max_life / time_unit
    rho = modelled_rho(case.rho * time_unit, longest)
    capital = min(case.least_capital(count + 1) / (count + 1) for count in counts)
    min_interval = max(shortest / (counts[-1] + 1), allowed.min_interval / time_unit, capital / money_unit)
    max_interval = min(longest / (counts[0] + 1), min(allowed.max_interval, bounds.max_interval) / time_unit)
    min_interval = min(min_interval, max_interval)

    model = new_model("lifecycle")
    scaled = model.scaled
    scaled.life = pyo.Var(bounds=(shortest, longest), initialize=1.0)
    scaled.interval = pyo.Var(bounds=(min_interval, max_interval), initialize=max_interval)
    scaled.has_overhauls = pyo.Var(counts, domain=pyo.Binary, doc="1 for the number of overhauls in a life.")
    scaled.overhauls = pyo.Var(domain=pyo.Integers, bounds=(counts[0], counts[-1]), initialize=counts[0])
    scaled.failures = pyo.Var(domain=pyo.NonNegativeReals, initialize=1.0)
    scaled.uncovered = pyo.Var(domain=pyo.NonNegativeReals, initialize=0.0)
    scaled.rate = pyo.Var(bounds=(0, 1.01), initialize=1.0)
    add_decision(model, "life", scaled.life, time_unit)
    add_decision(model, "interval", scaled.interval, time_unit)
    add_decision(model, "overhauls", scaled.overhauls, 1, domain=pyo.NonNegativeIntegers)
    improvement = add_improvement(model, case)
    if isinstance(law, LogLinearLaw):
        wear = (
            DiscountedLogLinearTerms(scaled, law, improvement, rho) if rho else LogLinearTerms(scaled, law, improvement)
        )
    else:
        arguments = scaled, law, improvement, case.improvements, counts
        wear = DiscountedPowerTerms(*arguments, rho) if rho else PowerTerms(*arguments)
    overhauls, annuity_factor = _add_discounted_capital(scaled, rho) if rho else (scaled.overhauls, scaled.life)

    @scaled.Constraint(doc="A life has one number of overhauls.")
    def one_count(scaled: PyomoModel) -> PyomoExpr:
        return pyo.quicksum(scaled.has_overhauls.values()) == 1

    @scaled.Constraint(doc="That number, as an integer.")
    def overhaul_count(scaled: PyomoModel) -> PyomoExpr:
        return scaled.overhauls == pyo.quicksum(count * scaled.has_overhauls[count] for count in counts)

    @scaled.Constraint(doc="Overhauls cut the life into equal intervals.")
    def equal_intervals(scaled: PyomoModel) -> PyomoExpr:
        return scaled.life == (scaled.overhauls + 1) * scaled.interval

    @scaled.Constraint(doc="The failures expected in a life.")
    def failures_in_life(scaled: PyomoModel) -> PyomoExpr:
        return scaled.failures >= wear.failures_in_life()

    if counts[0] == 0:
        add_unused_improvement(model, case, overhauled=1 - scaled.has_overhauls[0])

    if case.limits.max_intensity is not None and law.trend > 0:

        @scaled.Constraint(doc="The intensity, which peaks at the end of life, stays within its limit.")
        def intensity_limit(scaled: PyomoModel) -> PyomoExpr:
            return wear.log_peak_intensity() <= math.log((case.limits.max_intensity or 0) * time_unit / failure_unit)

    covered: PyomoExpr = float(present_failures(law, rho, length / time_unit))
    span = _Span(length / time_unit, counts, min_interval, max_interval)
    if case.warranty.negotiate and with_warranty and length > 0 and law.trend:
        (_add_discounted_length if rho else _add_negotiated_length)(scaled, wear, span, covered)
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
        annuity=annuity_factor,
        money_unit=money_unit,
        failure_unit=failure_unit,
    )
    minimise_scaled(model, scaled.rate, bounds.upper_bound)
    return model


def _add_discounted_capital(scaled: PyomoModel, rho: float) -> tuple[PyomoExpr, PyomoExpr]:
    """Return the sum of the overhauls' discount factors, and the life's annuity factor."""
    life, interval = (annuity(rho, each, each.ub) for each in (scaled.life, scaled.interval))
    scaled.present_overhauls = pyo.Var(bounds=(0, scaled.overhauls.ub), initialize=0.0)
    scaled.overhauls_discounted = pyo.Constraint(expr=(scaled.present_overhauls + 1) * interval >= life)
    return scaled.present_overhauls, life


@dataclass(frozen=True)
class _Span:
    """The standard warranty's length, with the ranges of the number of overhauls and of the interval."""

    length: float
    counts: range
    min_interval: float
    max_interval: float


def _add_inside_count(scaled: PyomoModel, inside: range, longest_part: float) -> None:
    scaled.has_inside = pyo.Var(inside, domain=pyo.Binary, doc="1 for the number of overhauls inside the warranty.")
    scaled.inside = pyo.Var(domain=pyo.Integers, bounds=(inside[0], inside[-1]), initialize=inside[0])
    scaled.part = pyo.Var(
        bounds=(0, longest_part), initialize=0.5, doc="The share of the next interval that is covered."
    )
    scaled.one_inside_count = pyo.Constraint(expr=pyo.quicksum(scaled.has_inside.values()) == 1)
    scaled.inside_count = pyo.Constraint(expr=scaled.inside == pyo.quicksum(k * scaled.has_inside[k] for k in inside))
    scaled.inside_the_life = pyo.Constraint(expr=scaled.inside <= scaled.overhauls)


def _add_fixed_cover(scaled: PyomoModel, wear: LogLinearTerms | PowerTerms, span: _Span) -> PyomoExpr:
    """Return the failures under a fixed warranty. Minimising extends the cover to its end or the life's."""
    most = min(span.counts[-1], math.floor(span.length / span.min_interval))
    fewest = min(span.counts[0], math.floor(span.length / span.max_interval))
    _add_inside_count(scaled, range(fewest, most + 1), 1.0)
    scaled.within_warranty = pyo.Constraint(expr=(scaled.inside + scaled.part) * scaled.interval <= span.length)
    return wear.failures_under_cover(min(span.length, scaled.life.ub))


def _add_negotiated_length(scaled: PyomoModel, wear: LogLinearTerms | PowerTerms, span: _Span, covered: float) -> None:
    """Add the warranty length at which the failures covered equal those of the standard warranty."""
    longest_part = max(1.0, span.length / span.min_interval)
    _add_inside_count(scaled, range(span.counts[-1] + 1), longest_part)
    scaled.outlasts = pyo.Var(domain=pyo.Binary, doc="1 if the warranty runs on past the last overhaul's interval.")
    scaled.only_last_runs_on = pyo.Constraint(expr=scaled.part <= 1 + (longest_part - 1) * scaled.outlasts)
    scaled.last_interval = pyo.Constraint(
        expr=scaled.overhauls - scaled.inside <= span.counts[-1] * (1 - scaled.outlasts)
    )
    scaled.same_failures = pyo.Constraint(expr=wear.failures_under_cover(math.inf) / covered == 1)
    scaled.warranty = pyo.Var(bounds=(0, None), initialize=span.length)
    scaled.warranty_length = pyo.Constraint(expr=scaled.warranty == (scaled.inside + scaled.part) * scaled.interval)


def _add_discounted_length(scaled: PyomoModel, wear: LogLinearTerms | PowerTerms, span: _Span, covered: float) -> None:
    """Add the negotiated warranty's length, where failures are discounted."""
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
    """Return the solved model's decisions, moved back inside any limit that they exceed by the solver's tolerance."""
    overhauls = round(model.overhauls.value)
    low, high = tight_limits(case).lives(overhauls + 1)
    improvement = float(np.clip(model.improvement.value, *case.improvements))
    policy = Policy(case, float(np.clip(model.life.value, low, high)), overhauls, improvement)
    for shrink in 10.0 ** np.arange(-9, -5):
        if case.limits.max_intensity is not None and policy.peak_intensity() > case.limits.max_intensity * (1 + 1e-10):
            policy = Policy(case, float(max(low, policy.life * (1 - shrink))), overhauls, improvement)
    return policy.decisions()
