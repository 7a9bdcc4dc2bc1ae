"""The `lifecycle` problem with equal intervals as a MINLP, with one binary for each number of overhauls.

    minimise    cost_rate
    subject to  cost_rate * life = price + overhauls * overhaul_cost(improvement) + repairs
                repairs          = cost_in_warranty * failures + (repair_cost - cost_in_warranty) * uncovered
                uncovered        = max(failures - covered, 0)
                failures         = F(interval, overhauls, improvement), as stated in `wear_terms.py`
                life             = (overhauls + 1) * interval

A negotiated warranty covers H(length) failures. A fixed one has a binary for each number of overhauls inside it.

With discounting, failures and overhauls are weighted by their discount factors, and annuity(life) replaces the life in
the first constraint. The overhauls' factors then sum to annuity(life) / annuity(interval) - 1.
"""

import math

import numpy as np

from ...core.failures import LogLinearLaw
from ...core.modelling import pyo
from ...core.solution import Decisions
from ...core.solver import PyomoModel
from ..components import PyomoExpr, add_bound, constraint, variable
from ..discounting import present_failures
from ..search_bounds import SearchBounds
from .evaluation import Policy
from .model_parts import (
    Counts,
    Scale,
    add_cost_of_life,
    add_covered_failures,
    add_discounted_end,
    add_failures,
    add_run_on,
    add_unused_improvement,
    annuity,
    improvement_of,
    modelled_rho,
    new_lifecycle_model,
)
from .problem import LifecycleCase, tight_limits
from .wear_terms import DiscountedLogLinearTerms, DiscountedPowerTerms, LogLinearTerms, PowerTerms, Timing

Terms = LogLinearTerms | PowerTerms


def build(case: LifecycleCase, bounds: SearchBounds) -> PyomoModel:
    time_unit, money_unit, cost = bounds.typical_life, bounds.upper_bound * bounds.typical_life, case.repair.cost
    scale = Scale(
        time_unit, money_unit, money_unit / cost if cost else float(case.smooth_law.cumulative(time_unit)) or 1.0
    )
    model = new_lifecycle_model(case, bounds, scale)
    timing = _add_intervals(model, case, bounds)
    law, length = case.smooth_law.rescaled(time_unit, 1 / scale.failures), case.warranty.length
    rho = modelled_rho(case.rho * time_unit, timing.max_life)
    if isinstance(law, LogLinearLaw):
        arguments = model, timing, law, improvement_of(model)
        wear = DiscountedLogLinearTerms(*arguments, rho) if rho else LogLinearTerms(*arguments)
    else:
        arguments = model, timing, law, improvement_of(model), case.improvements
        wear = DiscountedPowerTerms(*arguments, rho) if rho else PowerTerms(*arguments)
    by_interval = [
        pyo.quicksum(model.has_overhauls[count] for count in timing.counts if count >= number)
        * wear.failures_in_interval(number)
        for number in range(timing.counts[-1] + 1)
    ]
    add_failures(model, scale, wear.failures_in_life(), by_interval)

    if (max_intensity := case.limits.max_intensity) is not None and law.trend > 0:

        @constraint(model, doc="The intensity, which peaks at the end of life, stays within its limit.")
        def intensity_limit() -> PyomoExpr:
            return wear.log_peak_intensity() <= math.log(max_intensity * time_unit / scale.failures)

    allowance = float(present_failures(law, rho, length / time_unit))
    is_negotiated, covered = case.warranty.negotiate and allowance > 0, Counts(allowance, allowance)
    if is_negotiated:
        model.warranty = variable(model, time_unit, initialize=length, doc="The negotiated length of the warranty.")
        if rho:
            covered = Counts(allowance, _add_discounted_length(model, wear, length, allowance))
        else:
            _add_negotiated_length(model, wear, length, allowance)
    else:
        model.warranty = pyo.Expression(expr=length, doc="The length of the warranty.")
        covered = _add_fixed_cover(model, wear, length) if allowance > 0 else covered
    add_covered_failures(model, scale, covered, is_negotiated)
    if law.trend > 0 and allowance > 0 and not is_negotiated:

        @constraint(model, doc="Overhauls add no failures under warranty. This row only spares the solver work.")
        def most_covered() -> PyomoExpr:
            return model.present_failures - model.present_uncovered <= allowance * scale.failures

    add_cost_of_life(model, scale, *(_add_discounting(model, timing, rho) if rho else (model.overhauls, timing.life)))
    return model


def _add_intervals(model: PyomoModel, case: LifecycleCase, bounds: SearchBounds) -> Timing:
    """Add the interval, and the binaries that select the number of overhauls."""
    allowed, unit = tight_limits(case), bounds.typical_life
    counts = range(allowed.min_count - 1, bounds.max_overhauls + 1)
    capital = min(case.least_capital(count + 1) / (count + 1) for count in counts)
    longest = min(bounds.max_life / (counts[0] + 1), allowed.max_interval, bounds.max_interval)
    shortest = min(max(bounds.min_life / (counts[-1] + 1), allowed.min_interval, capital / bounds.max_cost), longest)
    model.interval = variable(model, unit, initialize=longest, doc="The time between overhauls.")
    add_bound(model, "min_interval", model.interval, shortest, "The shortest interval considered.")
    add_bound(model, "max_interval", model.interval, longest, "The longest interval considered.")
    model.counts = pyo.RangeSet(counts[0], counts[-1], doc="The numbers of overhauls considered.")
    model.has_overhauls = pyo.Var(model.counts, domain=pyo.Binary, doc="1 for the number of overhauls in a life.")
    life, interval = model.life / unit, model.interval / unit

    @constraint(model, doc="A life has one number of overhauls.")
    def one_count() -> PyomoExpr:
        return pyo.quicksum(model.has_overhauls.values()) == 1

    @constraint(model, doc="That number, as an integer.")
    def overhaul_count() -> PyomoExpr:
        return model.overhauls == pyo.quicksum(count * model.has_overhauls[count] for count in counts)

    @constraint(model, doc="Overhauls cut the life into equal intervals.")
    def equal_intervals() -> PyomoExpr:
        return life == (model.overhauls + 1) * interval

    add_unused_improvement(model, overhauled=1 - model.has_overhauls[0] if counts[0] == 0 else 1)
    return Timing(unit, life, interval, bounds.max_life / unit, shortest / unit, longest / unit, counts)


def _add_discounting(model: PyomoModel, timing: Timing, rho: float) -> tuple[PyomoExpr, PyomoExpr]:
    """Return the sum of the overhauls' discount factors, and the life's annuity factor in typical lives."""
    life, interval = annuity(rho, timing.life, timing.max_life), annuity(rho, timing.interval, timing.max_interval)
    model.present_overhauls = pyo.Var(
        bounds=(0, timing.counts[-1]), initialize=0.0, doc="The sum of the overhauls' discount factors."
    )
    model.overhauls_discounted = pyo.Constraint(
        expr=(model.present_overhauls + 1) * interval - life == 0, doc="The intervals' annuities make up the life's."
    )
    return model.present_overhauls, life


def _add_cover(model: PyomoModel, parent: PyomoModel, inside: range, longest_part: float) -> PyomoModel:
    """Add to `parent`, and return, a block for the whole intervals and the part of one that the warranty covers."""
    parent.cover = cover = pyo.Block(doc="Where in the life the warranty ends.")
    cover.counts = pyo.RangeSet(inside[0], inside[-1], doc="The numbers of overhauls that may lie inside the warranty.")
    cover.has_inside = pyo.Var(cover.counts, domain=pyo.Binary, doc="1 for the number that do.")
    cover.inside = pyo.Var(
        domain=pyo.Integers, bounds=(inside[0], inside[-1]), initialize=inside[0], doc="That number."
    )
    cover.part = pyo.Var(bounds=(0, longest_part), initialize=0.5, doc="The covered share of the next interval.")
    cover.outlasts = pyo.Var(domain=pyo.Binary, doc="1 if the warranty lasts to the end of the life.")
    cover.one_count = pyo.Constraint(expr=pyo.quicksum(cover.has_inside.values()) == 1, doc="There is one such number.")
    cover.inside_count = pyo.Constraint(
        expr=cover.inside == pyo.quicksum(k * cover.has_inside[k] for k in inside), doc="That number, as an integer."
    )
    cover.inside_the_life = pyo.Constraint(expr=cover.inside <= model.overhauls, doc="The life has that many.")
    return cover


def _covers_the_life(model: PyomoModel, cover: PyomoModel) -> PyomoExpr:
    return pyo.Constraint(
        expr=model.overhauls + 1 - cover.inside - cover.part <= (model.counts.last() + 1) * (1 - cover.outlasts),
        doc="A warranty that outlasts the life covers all of it.",
    )


def _add_fixed_cover(model: PyomoModel, wear: Terms, length: float) -> Counts:
    """Return the failures under a warranty of fixed length, which ends at that age or with the life."""
    timing = wear.timing
    length /= timing.unit
    most = min(timing.counts[-1], math.floor(length / timing.min_interval))
    fewest = min(timing.counts[0], math.floor(length / timing.max_interval))
    cover = _add_cover(model, model, range(fewest, most + 1), 1.0)
    end = (cover.inside + cover.part) * timing.interval
    cover.within_warranty = pyo.Constraint(expr=end <= length, doc="The cover lasts no longer than the warranty.")
    model.definitions.whole_warranty = pyo.Constraint(
        expr=end >= length * (1 - cover.outlasts), doc="The cover lasts that long, unless the life ends first."
    )
    model.definitions.whole_life_covered = _covers_the_life(model, cover)
    return wear.failures_under_cover(cover, min(length, timing.max_life))


def _add_negotiated_length(model: PyomoModel, wear: Terms, length: float, allowance: float) -> None:
    """Define the warranty's length as that in which the failures equal those of the standard warranty."""
    timing, most = wear.timing, wear.timing.counts[-1]
    longest_part = max(1.0, length / timing.unit / timing.min_interval)
    cover = _add_cover(model, model.definitions, range(most + 1), longest_part)

    @constraint(cover, doc="The part is longer than an interval only if the warranty outlasts the life.")
    def only_then_runs_on() -> PyomoExpr:
        return cover.part <= 1 + (longest_part - 1) * cover.outlasts

    @constraint(cover, doc="All the overhauls then lie inside it.")
    def last_interval() -> PyomoExpr:
        return model.overhauls - cover.inside <= most * (1 - cover.outlasts)

    @constraint(cover, doc="It covers as many failures as the standard warranty would with no overhauls.")
    def same_failures() -> PyomoExpr:
        return wear.failures_under_cover(cover, math.inf).present / allowance == 1

    @constraint(cover, doc="Its length is that of the intervals and the part.")
    def warranty_length() -> PyomoExpr:
        return model.warranty / timing.unit == (cover.inside + cover.part) * timing.interval


def _add_discounted_length(model: PyomoModel, wear: Terms, length: float, allowance: float) -> PyomoExpr:
    """Define the negotiated warranty's length by discounted failures. Return the undiscounted ones under it."""
    timing = wear.timing
    cover = _add_cover(model, model.definitions, range(timing.counts[-1] + 1), 1.0)
    cover.whole_life_covered = _covers_the_life(model, cover)
    covered = wear.failures_under_cover(cover, timing.max_life)
    add_run_on(model, cover, length, timing.unit)
    add_discounted_end(model, cover, covered.present / allowance, length, timing.unit)

    @constraint(cover, doc="Its length is that of the intervals, the part and the time past the life.")
    def warranty_length() -> PyomoExpr:
        return (model.warranty - cover.run_on) / timing.unit == (cover.inside + cover.part) * timing.interval

    return covered.plain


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
