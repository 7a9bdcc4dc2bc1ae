"""The end-of-horizon effect in a fleet, judged from the assets' plans without limits."""

import numpy as np

from ..family import SaleEffect
from ..horizon.final_sale import ends_in_a_sale, going_on, is_optimal_start
from ..horizon.plans import solve_batch
from ..wording import counted
from .problem import FleetCase

# A sample keeps this quick for a fleet of any size.
_MOST_BATCHES, _MOST_ROWS_OF_A_BATCH = 12, 200
_NOTICEABLE_SHARE = 0.1


def sale_effect(case: FleetCase) -> SaleEffect | None:
    """Return what the final sale does. The distorted periods start when a tenth of the machines have changed plan."""
    if case.end_value != "sale":
        return None
    counts = case.assets.counts
    staying = [batch for batch in case.batches if batch.periods.stop == case.periods]
    changed, checked, changed_now = np.zeros(case.periods), 0, 0
    for whole in sorted(staying, key=lambda batch: -counts[batch.rows].sum())[:_MOST_BATCHES]:
        batch = whole.part(slice(None, None, -(-len(whole.rows) // _MOST_ROWS_OF_A_BATCH)))
        if (lasting := going_on(batch.machines)) is not None:
            sold, kept, machines = solve_batch(batch.machines)[1], solve_batch(lasting)[1], counts[batch.rows]
            changed[batch.periods] += np.logical_or.accumulate(sold != kept) @ machines
            checked += int(machines.sum())
            if batch.first_period == 0 and (sold[0] != kept[0]).any():
                changed_now += int(~is_optimal_start(lasting, sold[:1]) @ machines)
    first = int(np.argmax(np.append(changed[:-1] > _NOTICEABLE_SHARE * checked, True)))
    remark = f"{ends_in_a_sale(case)}, which distorts it from {case.period_name(first)} on."
    remark += ' If the fleet carries on, set end_value = "stationary".'
    if changed_now:
        among = "" if checked == counts.sum() else f" in a sample of {checked:,}"
        remark += (
            f" Even without limits, that would change what to do now for {counted(changed_now, 'machine')}{among}."
        )
    # Limits can pass the distortion on to the first period, so only an owner who asked for the sale is not told of it.
    return SaleEffect(first, remark, bool(changed_now) or "end_value" not in case.model_fields_set) if staying else None
