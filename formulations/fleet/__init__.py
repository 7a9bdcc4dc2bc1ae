"""Many assets that share budgets and workshops."""
