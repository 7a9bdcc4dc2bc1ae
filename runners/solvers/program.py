"""A Pyomo model as arrays, which can be scaled, solved and verified without touching the model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from ...formulations.core.arrays import Bools, Floats
from ...formulations.core.solution import Status
from ...formulations.core.solver import PyomoRow

# The key of the objective among the nonlinear parts.
OBJECTIVE = -1


@dataclass(frozen=True)
class Program:
    """Minimise offset + cost @ x + nonlinear[OBJECTIVE], with row_lower <= matrix @ x + nonlinear <= row_upper.

    `matrix` has shape (rows, variables). `lower`, `upper` and `integer` describe x, and have shape (variables,).
    """

    cost: Floats
    offset: float
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    variables: Sequence[Any] = ()
    rows: Sequence[PyomoRow] = ()
    nonlinear: Mapping[int, Any] = field(default_factory=dict)
    """The nonlinear part of each row that has one, as a Pyomo expression in `variables`."""
    nonlinear_columns: Sequence[int] = ()
    column_sizes: Mapping[int, float] = field(default_factory=dict)
    """Typical values of continuous variables, from the Pyomo model's `scaling_factor` suffix."""
    row_sizes: Mapping[int, float] = field(default_factory=dict)
    """Typical values of rows and of the OBJECTIVE, from the same suffix."""
    sense: int = 1
    """-1 if the Pyomo model maximises. The program then minimises the negative of its objective."""

    def relaxed(self) -> "Program":
        return replace(self, integer=np.zeros_like(self.integer))

    def with_integers_fixed(self, x: Floats) -> "Program":
        """Return the continuous program that is left when each integer variable has its value in x."""
        lower, upper = (np.where(self.integer, x, side) for side in (self.lower, self.upper))
        return replace(self.relaxed(), lower=lower, upper=upper)

    def load(self, x: Floats | list[float | None]) -> None:
        """Set the Pyomo variables to x."""
        for variable, value in zip(self.variables, x if isinstance(x, list) else x.tolist(), strict=False):
            variable.set_value(value, skip_validation=True)

    def nonlinear_values(self, x: Floats) -> dict[int, float]:
        if self.nonlinear:
            self.load(x)
        return {row: value_or_nan(part) for row, part in self.nonlinear.items()}

    def objective_terms(self, x: Floats) -> Floats:
        """Return the terms whose sum is the objective at x."""
        return np.array([self.offset, self.nonlinear_values(x).get(OBJECTIVE, 0.0), *(self.cost * x)[x != 0]])

    def objective(self, x: Floats) -> float:
        return math.fsum(self.objective_terms(x))


@dataclass(frozen=True)
class Attempt:
    """What a solver claims about the scaled program that it was given."""

    status: Status
    x: Floats | None = None
    bound: float | None = None
    duals: Floats | None = None
    reason: str | None = None
    failed: bool = False
    """Whether the solver ended with an error, which the `reason` gives."""


@dataclass(frozen=True)
class Settings:
    """A solver's relative gap, its time limit, and its starting point, which has NaN for an unknown value."""

    gap: float
    seconds: float | None
    start: Floats | None = None
    presolve: bool = True


def value_or_nan(expression: Any) -> float:
    """Return the value of a Pyomo expression, or NaN if that is not a real number."""
    # Imported here, since a fleet's decomposition uses HiGHS without Pyomo.
    from ...formulations.core.modelling import pyo

    try:
        value = pyo.value(expression, exception=False)
    except (ArithmeticError, TypeError):
        return np.nan
    return float(value) if isinstance(value, int | float | np.number) else np.nan
