"""Give each point of a sweep the plan of a neighbouring point, where that plan fits and is cheaper.

A heuristic's plans are only near the optimum, so without this a larger budget could show a higher cost.
"""

import warnings
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ....data.loading.reading import revise
from ....data.loading.sweep_points import LABELS, Points, changes_of
from ....formulations.core.errors import CaseError, CaseWarning
from ....formulations.core.schema import Case
from ....formulations.core.solution import Decisions
from ....formulations.core.solver import Request
from ....formulations.registry import family_of
from ...evaluation import evaluate_decisions
from ...methods import DEFAULT_GAP, make_request
from .journal import Journal
from .tasks import SolveOptions, decision_cells


def cheaper_rows(case: Case, points: Points, options: SolveOptions, journal: Journal) -> dict[int, dict[str, Any]]:
    """Return by point the cells that change when plans are passed between neighbours until none gains any more."""
    if not (claims := journal.claims()):
        return {}
    changed, neighbours_of = dict[int, dict[str, Any]](), _neighbours_in(points)
    costs = {point: cost for point, (cost, _) in claims.items() if cost is not None}
    # For each point, the point at which its best plan was found.
    origins = {point: point for point in costs}
    waiting, tried = deque(sorted(costs)), set[tuple[int, int]]()
    while waiting:
        source = waiting.popleft()
        origin = origins[source]
        for point in neighbours_of(source):
            if point not in claims or point == origin or (point, origin) in tried:
                continue
            tried.add((point, origin))
            cost, bound = costs.get(point), claims[point][1]
            if cost is not None and bound is not None and cost - bound <= 1e-12 * abs(cost):
                continue
            values = {key: cells[0] for key, cells in points.values(np.array([point])).items()}
            request = make_request(options.solver, options.gap, options.time_limit, options.extend, options.seed, None)
            row = _row_under(case, values, journal.decisions_of(origin), request)
            if row is not None and (cost is None or row["objective"] < cost):
                costs[point], origins[point] = row["objective"], origin
                changed[point] = row | _proof(row["objective"], bound, options.gap)
                waiting.append(point)
    return changed


def _neighbours_in(points: Points) -> Callable[[int], list[int]]:
    """Return a function that lists a point's neighbours: the points before and after it along each axis."""
    orders = [_order_of(axis, length) for axis, length in zip(points.axes, points.shape, strict=True)]
    ranks = [np.argsort(order) for order in orders]

    def neighbours_of(point: int) -> list[int]:
        place, found = np.unravel_index(point, points.shape), []
        for axis, order in enumerate(orders):
            for rank in (ranks[axis][place[axis]] - 1, ranks[axis][place[axis]] + 1):
                if 0 <= rank < len(order):
                    beside = (*place[:axis], order[rank], *place[axis + 1 :])
                    found.append(int(np.ravel_multi_index(beside, points.shape)))
        return found

    return neighbours_of


def _order_of(axis: Mapping[str, Any], length: int) -> list[int]:
    """Return an axis's positions, sorted by the keys whose values are all numbers, and otherwise as they were given."""
    columns = [[values[at] for at in range(length)] for key, values in axis.items() if key not in LABELS]
    numeric = [column for column in columns if all(isinstance(value, int | float) for value in column)]
    return sorted(range(length), key=lambda at: [column[at] for column in numeric])


def _row_under(case: Case, values: Mapping[str, Any], decisions: Decisions, request: Request) -> dict[str, Any] | None:
    """Return the objective and the decisions' cells at the point with those values, or None if they do not fit it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CaseWarning)
        try:
            varied = revise(case, changes_of(values))
            decisions = family_of(varied).read_decisions(varied, decisions)
            solution = evaluate_decisions(varied, decisions, request)[0]
        except CaseError:  # The point has other periods, assets or models.
            return None
    if solution.objective is None or not np.isfinite(solution.objective):
        return None
    return {"objective": solution.objective, **decision_cells(case, varied, decisions)}


def _proof(cost: float, bound: float | None, gap_asked: float | None) -> dict[str, Any]:
    """Return the status, gap and reason of a plan that came from a neighbour, under the point's own bound."""
    gap = None if bound is None or cost == 0 else max(cost - bound, 0) / abs(cost)
    if gap is not None and gap <= (DEFAULT_GAP if gap_asked is None else gap_asked):
        return {"status": "optimal", "gap": gap, "reason": None}
    return {"status": "feasible", "gap": gap, "reason": "it is the plan of a neighbouring point"}
