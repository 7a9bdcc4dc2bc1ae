"""The `horizon` cases whose answer is a policy: those with `[condition]`, or an infinite horizon."""
