"""The output for one machine with a policy."""
