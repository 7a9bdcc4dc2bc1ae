"""The state-action network of a batch of machines, held as arrays, and the dynamic programme that solves it."""
