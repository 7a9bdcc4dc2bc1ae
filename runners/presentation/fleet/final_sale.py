"""The end-of-horizon effect in a fleet, judged from the assets' plans without limits."""

import math

import numpy as np

from ....formulations.core.arrays import Floats
from ....formulations.core.phrases import counted
from ....formulations.equipment.actions import buys
from ....formulations.fleet.problem import FleetCase
from ....formulations.mdp.end_effect import is_optimal_start, with_stationary_end
from ....formulations.network.optimal_plans import solve_batch
from ..horizon.final_sale import ends_in_a_sale
from ..presenter import SaleEffect

# A sample keeps this quick for a fleet of any size.
_MOST_BATCHES, _MOST_ROWS_OF_A_BATCH = 12, 200


def sale_effect(case: FleetCase) -> SaleEffect | None:
    """Return what the final sale does to the fleet's plan, or None if no machine is sold then."""
    counts, staying = case.assets.counts, [batch for batch in case.batches if batch.periods.stop == case.periods]
    if case.end_value != "sale" or not staying:
        return None
    replacements, checked, changed_now = np.zeros((2, case.periods)), 0, 0
    for whole in sorted(staying, key=lambda batch: -counts[batch.rows].sum())[:_MOST_BATCHES]:
        batch = whole.part(slice(None, None, math.ceil(len(whole.rows) / _MOST_ROWS_OF_A_BATCH)))
        if (lasting := with_stationary_end(batch.machines)) is not None:
            plans, machines = np.array([solve_batch(each)[1] for each in (batch.machines, lasting)]), counts[batch.rows]
            replacements[:, batch.periods] += (buys(plans)) @ machines
            checked += int(machines.sum())
            if batch.first_period == 0 and (plans[0, 0] != plans[1, 0]).any():
                changed_now += int(~is_optimal_start(lasting, plans[0, :1]) @ machines)
    first = _first_distorted_period(replacements)
    remark = f"{ends_in_a_sale(case)}, which distorts it most from {case.period_name(first)} on."
    remark += ' If the fleet carries on, set end_value = "stationary".'
    if changed_now:
        among = "" if checked == counts.sum() else f" in a sample of {checked:,}"
        remark += (
            f" Even without limits, that would change what to do now for {counted(changed_now, 'machine')}{among}."
        )
    # Limits can pass the distortion on to the first period, so only an owner who asked for the sale is not told of it.
    return SaleEffect(first, remark, bool(changed_now) or "end_value" not in case.model_fields_set)


def _first_distorted_period(replacements: Floats) -> int:
    """Return the start of the last periods in which one end value gives under half the other's replacements.

    `replacements` has shape (2, periods). The last period always counts as distorted.
    """
    is_far = 2 * replacements.min(axis=0) < replacements.max(axis=0)
    first = len(is_far) - 1
    for period in reversed(range(first)):
        if is_far[period]:
            first = period
        elif replacements[:, period].any():
            break
    return first
