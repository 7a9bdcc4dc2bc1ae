"""The `horizon` cases whose answer is a policy: those with `[condition]`, or with no end."""
