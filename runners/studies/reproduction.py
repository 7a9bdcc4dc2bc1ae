"""Recompute the numbers that the papers print, and compare them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal

from ...data import read_case
from ...data.publications import PublishedValue
from ..evaluation import evaluate
from ..result import Result
from ..solving import solve


@dataclass(frozen=True)
class Verdict:
    """A printed number beside the computed one. It "differs" only if the documented reason accounts for that."""

    figure: PublishedValue
    computed: Any
    verdict: Literal["matches", "differs", "unexplained"]

    def to_dict(self) -> dict[str, Any]:
        place = {name: getattr(self.figure, name) for name in ("paper", "table", "row", "column", "printed")}
        reason = self.figure.reason if self.verdict == "differs" else None
        return place | {"computed": self.computed, "verdict": self.verdict, "reason": reason}


def reproduce(figures: Sequence[PublishedValue]) -> Iterator[Verdict]:
    """Yield a verdict on each printed number. Each case is solved once."""
    solved: dict[str, Result] = {}

    def result_for(figure: PublishedValue, changes: dict[str, Any]) -> Result:
        if (key := repr((figure.example, changes, figure.given))) not in solved:
            case = read_case(figure.example, changes)
            solved[key] = evaluate(case, figure.given) if figure.given else solve(case)
        return solved[key]

    for figure in figures:
        yield _judge(figure, lambda changes, figure=figure: result_for(figure, changes))


def _judge(figure: PublishedValue, result_for: Callable[[dict[str, Any]], Result]) -> Verdict:
    result = result_for(figure.changes)
    computed = _quantity(result, figure.quantity)
    if _matches(figure.printed, result, figure.quantity):
        return Verdict(figure, computed, "matches")
    if figure.imitation is not None:
        explained = _matches(figure.printed, result_for(figure.changes | figure.imitation), figure.quantity)
    else:
        explained = figure.right is not None and _matches(figure.right, result, figure.quantity)
    return Verdict(figure, computed, "differs" if explained and figure.reason else "unexplained")


def _quantity(result: Result, name: str) -> Any:
    return result.objective if name == "objective" else result.decisions.get(name)


def _matches(text: str, result: Result, name: str) -> bool:
    """Return whether a printed value matches: a number to one unit of its last digit, a plan if it is tied."""
    value = _quantity(result, name)
    if isinstance(value, float):
        return abs(value - float(text)) < 10.0 ** int(Decimal(text).as_tuple().exponent)
    return text == str(value) or text in result.decisions.get(f"{name}s", ())
