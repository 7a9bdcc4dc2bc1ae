"""The Dantzig-Wolfe decomposition of a fleet: subproblems, master and primal heuristic."""
