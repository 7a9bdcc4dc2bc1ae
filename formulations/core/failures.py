"""Failure laws. Repairs are minimal, so failures form a Poisson process whose intensity h depends on age alone.

    power       H(t) = alpha * t^beta
    weibull     H(t) = (t / scale)^shape
    loglinear   h(t) = exp(intercept + slope * t)
    table       h(t) = per_period[floor(t)]
    function    H(t) = function(t), from Python

H is the cumulative intensity: the failures expected by age t. Ages may be floats, arrays or, for the first three,
Pyomo expressions. In a batch of machines the parameters are arrays too, along the ages' last axis.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from .arrays import Floats, Ints
from .errors import KeyFault
from .given_function import GivenFunction
from .schema import Items, NonNegative, Number, Positive, Section


class FailureLaw(Section):
    @abstractmethod
    def intensity(self, age: Any) -> Any:
        """Return h: the expected failures per unit of time at that age."""

    @abstractmethod
    def cumulative(self, age: Any) -> Any:
        """Return H: the failures expected by that age."""

    @abstractmethod
    def inverse(self, failures: Any) -> Any:
        """Return the age by which that many failures are expected."""

    @abstractmethod
    def oldest_within(self, level: float) -> float:
        """Return the age up to which the intensity stays at or below that level."""

    def of_machines(self, machines: slice | Ints) -> Self:
        """Return the law of some machines of a batch, given by a slice or an array of positions."""
        varied = {name: value[machines] for name, value in self if isinstance(value, np.ndarray) and value.size > 1}
        return self.model_copy(update=varied) if varied else self


class SmoothLaw(FailureLaw):
    """A law whose intensity only rises, only falls or stays the same."""

    @property
    @abstractmethod
    def trend(self) -> int:
        """It is 1 where the intensity rises, 0 where it is constant, and -1 where it falls."""

    @abstractmethod
    def rescaled(self, time_unit: float, factor: float = 1.0) -> "SmoothLaw":
        """Return the law of factor * H(time_unit * t), for a Pyomo model in which all numbers are near 1."""

    @abstractmethod
    def _age_at(self, intensity: float) -> float: ...

    @property
    def final_intensity(self) -> float:
        if self.trend == 0:
            return float(self.intensity(1.0))
        return np.inf if self.trend > 0 else 0.0

    def oldest_within(self, level: float) -> float:
        with np.errstate(divide="ignore", over="ignore"):
            if self.intensity(np.float64(0)) > level:
                return 0.0
            return float(self._age_at(np.float64(level))) if self.trend > 0 else np.inf


class ShapedLaw(SmoothLaw):
    """A law of the form H(t) = H(1) * t^exponent: the power law and the Weibull law."""

    @property
    @abstractmethod
    def exponent(self) -> float: ...

    @property
    def trend(self) -> int:
        return 0 if getattr(self, "alpha", 1) == 0 else int(np.sign(self.exponent - 1))

    def rescaled(self, time_unit: float, factor: float = 1.0) -> "PowerLaw":
        return PowerLaw.model_construct(alpha=factor * float(self.cumulative(time_unit)), beta=self.exponent)


class PowerLaw(ShapedLaw):
    """The power law: alpha * t^beta failures are expected by age t."""

    law: Literal["power"] = "power"
    """The name of the failure law."""
    alpha: NonNegative
    """The failures expected in the first unit of time."""
    beta: Positive
    """The exponent. Above 1 the machine wears out, and at 1 its failure rate is constant."""

    def intensity(self, age: Any) -> Any:
        return self.alpha * self.beta * age ** (self.beta - 1)

    def cumulative(self, age: Any) -> Any:
        return self.alpha * age**self.beta

    def inverse(self, failures: Any) -> Any:
        return (failures / self.alpha) ** (1 / self.beta)

    @property
    def exponent(self) -> float:
        return self.beta

    def _age_at(self, intensity: float) -> float:
        return (intensity / (self.alpha * self.beta)) ** (1 / (self.beta - 1))


class WeibullLaw(ShapedLaw):
    """The Weibull law: (t / scale)^shape failures are expected by age t."""

    law: Literal["weibull"] = "weibull"
    """The name of the failure law."""
    scale: Positive
    """The age by which one failure is expected."""
    shape: Positive
    """The exponent. Above 1 the machine wears out, and at 1 its failure rate is constant."""

    def intensity(self, age: Any) -> Any:
        return self.shape / self.scale * (age / self.scale) ** (self.shape - 1)

    def cumulative(self, age: Any) -> Any:
        return (age / self.scale) ** self.shape

    def inverse(self, failures: Any) -> Any:
        return self.scale * failures ** (1 / self.shape)

    @property
    def exponent(self) -> float:
        return self.shape

    def _age_at(self, intensity: float) -> float:
        return self.scale * (intensity * self.scale / self.shape) ** (1 / (self.shape - 1))


class LogLinearLaw(SmoothLaw):
    """The log-linear law: the failure intensity at age t is exp(intercept + slope * t)."""

    law: Literal["loglinear"] = "loglinear"
    """The name of the failure law."""
    intercept: Number
    """The natural logarithm of a new machine's failure intensity."""
    slope: Number
    """The growth of that logarithm per unit of time. Above 0 the machine wears out."""

    def intensity(self, age: Any) -> Any:
        return exp(self.intercept + self.slope * age)

    def cumulative(self, age: Any) -> Any:
        if is_symbolic(age):
            initial = float(np.exp(self.intercept))
            return initial * age if self.slope == 0 else (self.intensity(age) - initial) / self.slope
        # The peak intensity times a factor below 1: no cancellation at a slight slope, no overflow before H's own.
        growth = self.slope * np.asarray(age, dtype=float)
        return np.exp(self.intercept + np.maximum(growth, 0)) * age * _ratio(np.expm1, -np.abs(growth))

    def inverse(self, failures: Any) -> Any:
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            log_flat_age = np.log(failures) - self.intercept
            log_term = log_flat_age + np.log(np.abs(self.slope))
            rising = np.logaddexp(0, log_term)
            falling = np.log1p(-np.exp(np.minimum(log_term, 0)))
            sloped = np.where(self.slope > 0, rising, falling) / self.slope
            return np.where(self.slope == 0, np.exp(log_flat_age), sloped)[()]

    @property
    def trend(self) -> int:
        return int(np.sign(self.slope))

    def rescaled(self, time_unit: float, factor: float = 1.0) -> "LogLinearLaw":
        intercept = self.intercept + float(np.log(time_unit * factor))
        return LogLinearLaw.model_construct(intercept=intercept, slope=self.slope * time_unit)

    def _age_at(self, intensity: float) -> float:
        return (np.log(intensity) - self.intercept) / self.slope


class TableLaw(FailureLaw):
    """A failure intensity for each period of age. Past the end of the list the law is unknown."""

    law: Literal["table"] = "table"
    """The name of the failure law."""
    per_period: Items[NonNegative]
    """The failures expected in each period of a machine's life, from age 0."""

    def intensity(self, age: Any) -> Any:
        rates = np.append(self.per_period, np.nan)
        return rates[np.minimum(np.floor(age), len(self.per_period)).astype(int)]

    def cumulative(self, age: Any) -> Any:
        totals = self._totals()
        return np.interp(age, np.arange(len(totals)), totals, right=np.nan)

    def inverse(self, failures: Any) -> Any:
        totals = self._totals()
        return np.interp(failures, totals, np.arange(len(totals)), right=np.nan)

    def oldest_within(self, level: float) -> float:
        return next((float(age) for age, rate in enumerate(self.per_period) if rate > level), np.inf)

    def _totals(self) -> Floats:
        return np.cumsum([0.0, *self.per_period])


class FunctionLaw(FailureLaw):
    """A law given as a Python function. Only its values are known, so nothing can be proved of its intensity."""

    law: Literal["function"] = "function"
    """The name of the failure law."""
    function: Callable[[Any], Any]
    """The failures expected by a given age. It must start at 0 and never fall, and may return NaN where unknown."""

    @model_validator(mode="after")
    def _starts_at_zero_and_never_falls(self) -> Self:
        self.cumulative(0.0)
        return self

    @cached_property
    def _given(self) -> GivenFunction:
        return GivenFunction(self.function)

    def intensity(self, age: Any) -> Any:
        step = 1e-6 * np.maximum(age, 1e-6)
        earlier = np.maximum(age - step, 0)
        with np.errstate(invalid="ignore"):
            return (self.cumulative(age + step) - self.cumulative(earlier)) / (age + step - earlier)

    def cumulative(self, age: Any) -> Any:
        return self._given(age)

    def inverse(self, failures: Any) -> Any:
        return self._given.inverse(failures)

    def oldest_within(self, level: float) -> float:
        raise KeyFault("limits.max_intensity", "cannot be checked for a function; limit the life instead")


AnyContinuousLaw = Annotated[PowerLaw | WeibullLaw | LogLinearLaw | FunctionLaw, Field(discriminator="law")]
AnyLaw = Annotated[PowerLaw | WeibullLaw | LogLinearLaw | TableLaw | FunctionLaw, Field(discriminator="law")]


def is_symbolic(value: object) -> bool:
    """Return whether this is a Pyomo variable or expression, without importing Pyomo."""
    return hasattr(value, "is_expression_type")


def exp(value: Any) -> Any:
    if is_symbolic(value):
        from pyomo.core.expr import exp as symbolic_exp

        return symbolic_exp(value)
    return np.exp(value)


def _ratio(function: Any, x: Any) -> Any:
    """Return function(x) / x, for a function that is tangent to x at 0."""
    return np.where(x == 0, 1.0, function(x) / np.where(x == 0, 1.0, x))
