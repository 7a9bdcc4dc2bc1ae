"""The output for the problems in continuous time."""
