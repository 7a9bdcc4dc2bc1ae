"""The interface of a problem: its case schema, its methods, its Pyomo model and its two independent checks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from .arrays import Floats, Rng
from .errors import CaseError
from .sampling import Simulation
from .schema import Case
from .solution import Decisions, Duals, EvaluatedCost, ExtensionValues, Solution
from .solver import PyomoModel, Request

C = TypeVar("C", bound=Case)


def _takes_any_case(case: Case, request: Request | None) -> str | None:
    return None


@dataclass(frozen=True)
class Method(Generic[C]):
    """One way to solve a problem, such as "dp" or "milp"."""

    name: str
    solve: Callable[[C, Request], Solution]
    uses_model: bool = False
    """Whether it solves the Pyomo model, and so takes any `extend`."""
    refusal: Callable[[C, Request | None], str | None] = _takes_any_case
    """It says at once why the method cannot take a case or a request, such as for its size, or else gives None."""
    tolerance: float = 1e-9
    """How far, as a share of `EvaluatedCost.magnitude`, a claimed cost or bound may be from the true one."""
    cross_check_gap: float = 0.0
    """The gap that `compare` asks of it by default."""
    cross_check_seconds: float | None = None
    """The time limit that `compare` gives it by default."""


class Family(ABC, Generic[C]):
    """A family of problems, which is one value of the key `problem`. The runners know it through this class alone."""

    case_model: type[C]
    methods: Sequence[Method[C]]
    """The fastest comes first."""
    main_table: str = "schedule"
    """The name of the table that a CSV file holds by default."""
    objective_is_rate: bool = False
    decides_by_policy: bool = False
    """Whether a table of decisions has a row for each state, and not for each period or asset."""
    is_verified_in_cross_check: bool = False
    """Whether `compare` verifies the first method's certificate, since the Pyomo model is often too large to solve."""
    near_enough: float = 0.0
    """The share by which given decisions may miss the optimum and still match it, since people round real numbers."""

    def variant(self, case: C) -> "Family[C]":
        """Return the family that serves this case, where some cases need other methods than the rest."""
        return self

    def check(self, case: C) -> None:
        """Raise KeyFault for a fault that the schema alone cannot see, and warn of unusual input."""

    @abstractmethod
    def build_model(self, case: C) -> PyomoModel:
        """Return the Pyomo model, with its objective in `model.cost`."""

    @abstractmethod
    def read_decisions(self, case: C, given: Mapping[str, Any]) -> Decisions:
        """Return decisions that the analyst typed or saved in the form of a result's, or raise CaseError."""

    @abstractmethod
    def pin(self, case: C, model: PyomoModel, decisions: Decisions) -> None:
        """Hold the Pyomo model to these decisions, so that solving it tests them against the user constraints."""

    @abstractmethod
    def read_model(self, case: C, model: PyomoModel) -> Decisions:
        """Return the decisions in a solved model of `build_model`, whose values are feasible and whole.

        Raise CaseError if it is plainly the model of another case.
        """

    def load_decisions(self, case: C, model: PyomoModel, decisions: Decisions, request: Request) -> None:
        """Give the built-in variables their values under the decisions. By default a pinned copy is solved for them."""
        from .modelling import pyo

        pinned = model.clone()
        twins = list(zip(*(each.component_data_objects(pyo.Var) for each in (model, pinned)), strict=True))
        self.pin(case, pinned, decisions)
        if request.solver.solve(pinned, request).objective is None:
            raise CaseError(f"{case.source}: the Pyomo model has no solution with these decisions")
        for variable, twin in twins:
            variable.set_value(twin.value, skip_validation=True)

    def under_user_constraints(self, case: C, given: Solution, request: Request) -> Solution | None:
        """Check given decisions against the user constraints, or return None if that needs the pinned model solved."""
        return None

    @abstractmethod
    def evaluate(self, case: C, decisions: Decisions) -> EvaluatedCost:
        """Return the cost of given decisions, computed without any of the methods."""

    @abstractmethod
    def simulate(self, case: C, decisions: Decisions, rng: Rng, runs: int | None) -> Simulation:
        """Estimate the cost of given decisions by Monte Carlo simulation, in that many runs or a default number."""

    def default_runs(self, case: C) -> int | None:
        """Return the default number of simulated runs, if those may take more than about a second."""
        return None

    def seconds_to_deliver(self, case: C) -> float:
        """Return roughly how long it takes to check and write a result, which a time limit must allow for."""
        return 0.0

    def coupling_rows(self, case: C, duals: Duals | None) -> list[dict[str, Any]]:
        """Return the `limits` of a certificate: each limit's name, its sides and those duals, or else duals of 0."""
        return []

    def dual_bound(
        self, case: C, limit_duals: Sequence[Floats], user_duals: Mapping[str, float], request: Request
    ) -> float | None:
        """Return the Lagrangian bound of a certificate's duals, from the evaluation alone, or None if there is none."""
        return None

    def extension_at(
        self, case: C, decisions: Decisions, variables: Mapping[str, float | None], request: Request
    ) -> ExtensionValues:
        """Evaluate what the request's `extend` adds, at those decisions and those values of its variables."""
        from .modelling import apply_extension

        extension = apply_extension(self.build_model(case), request.extend)
        return extension.evaluated(lambda: self.load_decisions(case, extension.model, decisions, request), variables)

    def check_shared_inputs(self, case: C, solution: Solution) -> Iterator[str]:
        """Yield a sentence for each fault in what all methods take as given, such as terminal values or search bounds.

        The check shares no code with what it checks. `solution` is the best one known, and may have no decisions.
        """
        return iter(())

    def method(self, name: str) -> Method[C]:
        for method in self.methods:
            if method.name == name:
                return method
        names = " or ".join(method.name for method in self.methods)
        raise CaseError(f'"{name}" is not a method for this problem; choose {names}')
