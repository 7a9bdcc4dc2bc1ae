"""The one wrapper around every solver. Pyomo and the solver are loaded when first used."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...formulations.core.arrays import Floats
from ...formulations.core.solver import PyomoModel, PyomoRow, Request, RestrictedMaster, SolverResult


@dataclass(frozen=True)
class GuardedSolver:
    """Runs any solver that Pyomo knows behind the guards of `guarded.py`: by default HiGHS, or SCIP if nonlinear."""

    name: str | None = None

    def check_installed(self) -> None:
        if self.name not in (None, "highs"):
            from .catalogue import find_solver

            find_solver(self.name)

    def restricted_master(self, rhs: Floats) -> RestrictedMaster:
        from .highs import HighsRestrictedMaster

        return HighsRestrictedMaster(rhs)

    def solve(
        self, model: PyomoModel, request: Request, *, relax_first: bool = False, warm_start: bool = False
    ) -> SolverResult:
        from .guarded import solve_model

        return solve_model(model, self.name, request, relax_first, warm_start)

    def least_violation(
        self, model: PyomoModel, rows: Sequence[PyomoRow], request: Request
    ) -> Mapping[PyomoRow, float] | None:
        from .guarded import least_violation

        return least_violation(model, rows, self.name, request)
