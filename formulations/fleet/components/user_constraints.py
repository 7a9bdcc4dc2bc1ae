"""Linear user constraints as arrays, for the decomposition. `extension.py` reads them from the Pyomo model."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, Ints
from ...equipment.limits import ROUNDING, Resource
from ..evaluation import Plans, evaluations_by_batch
from ..problem import FleetCase


@dataclass(frozen=True)
class UserConstraints:
    """The rows `lower <= sum of terms <= upper`.

    A term is a coefficient times one asset's use of a resource in one period. `names`, `lower` and `upper` have shape
    (rows,), and the arrays from `row` to `coefficient` have shape (terms,).
    """

    names: list[str]
    lower: Floats
    upper: Floats
    resources: list[Resource]
    row: Ints
    asset: Ints
    period: Ints
    resource: Ints
    """The position in `resources`."""
    coefficient: Floats

    def first_violation(self, case: FleetCase, plans: Plans) -> str | None:
        """Return the name of the first row that the plans violate, or None."""
        terms = self._terms_under(case, plans)
        totals, magnitudes = (np.bincount(self.row, each, len(self.names)) for each in (terms, np.abs(terms)))
        is_violated = np.abs(totals - np.clip(totals, self.lower, self.upper)) > ROUNDING * magnitudes
        return self.names[int(np.argmax(is_violated))] if is_violated.any() else None

    def _terms_under(self, case: FleetCase, plans: Plans) -> Floats:
        """Return the value of each term. It comes from plan evaluation, and so is independent of the search."""
        assets = np.unique(self.asset)
        is_named = np.isin(plans.rows, assets)
        plans = Plans(plans.rows[is_named], plans.counts[is_named], plans.codes[:, is_named])
        uses = np.zeros((len(assets), len(self.resources), case.periods))
        for entries, batch, evaluation in evaluations_by_batch(case, plans):
            by_entry = np.array([evaluation.use(resource) for resource in self.resources]) * plans.counts[entries]
            np.add.at(uses[:, :, batch.periods], np.searchsorted(assets, batch.rows), by_entry.transpose(2, 0, 1))
        return self.coefficient * uses[np.searchsorted(assets, self.asset), self.resource, self.period]
