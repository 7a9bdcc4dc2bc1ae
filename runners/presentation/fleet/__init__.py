"""The output for a fleet."""
