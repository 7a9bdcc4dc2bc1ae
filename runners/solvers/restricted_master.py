"""An LP that gains columns and is solved again from its last basis: the master of a decomposition."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from ...formulations.core.arrays import Floats
from .highs_setup import new_highs, require


class HighsGrowingLP:
    """Minimise costs @ x, with matrix @ x <= ceiling and x >= 0. The caller scales it, and trusts no bound from it."""

    def __init__(self, ceiling: Floats) -> None:
        # After columns are added the old basis is still feasible, which suits the primal simplex.
        self._highs = new_highs(presolve="off", simplex_strategy=4, small_matrix_value=1e-11)
        none = np.zeros(0, dtype=np.int32)
        starts = np.zeros(len(ceiling), dtype=np.int32)
        require(
            self._highs.addRows(len(ceiling), np.full(len(ceiling), -np.inf), ceiling, 0, starts, none, np.zeros(0)),
            "take the rows",
        )

    def add_columns(self, costs: Floats, matrix: Any) -> None:
        matrix, count = sparse.csc_array(matrix), len(costs)
        places = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        status = self._highs.addCols(
            count, costs, np.zeros(count), np.full(count, np.inf), matrix.nnz, *places, matrix.data
        )
        require(status, "take the columns")

    def set_costs(self, costs: Floats) -> None:
        require(
            self._highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs), "change the costs"
        )

    def solve(self) -> tuple[float, Floats, Floats] | None:
        for _ in range(2):
            self._highs.run()
            if self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                solution = self._highs.getSolution()
                return (
                    self._highs.getInfo().objective_function_value,
                    np.array(solution.col_value),
                    np.array(solution.row_dual),
                )
            self._highs.clearSolver()
        return None
