"""The one wrapper around every solver. Pyomo and the solver are loaded when first used."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...formulations.arrays import Floats
from ...formulations.solving import GrowingLP, Model, Outcome, Request, Row


@dataclass(frozen=True)
class GuardedSolver:
    """Any solver that Pyomo knows, behind the guards of `guarded.py`. By default HiGHS, or SCIP if nonlinear."""

    name: str | None = None

    def check_installed(self) -> None:
        if self.name not in (None, "highs"):
            from .catalogue import find_solver

            find_solver(self.name)

    def growing_lp(self, ceiling: Floats) -> GrowingLP:
        from .growing_lp import HighsGrowingLP

        return HighsGrowingLP(ceiling)

    def solve(self, model: Model, request: Request, *, relax_first: bool = False, warm_start: bool = False) -> Outcome:
        from .guarded import solve_model

        return solve_model(model, self.name, request, relax_first, warm_start)

    def least_breach(self, model: Model, rows: Sequence[Row], request: Request) -> Mapping[Row, float] | None:
        from .elastic import least_breach

        return least_breach(model, rows, self.name, request)
