"""The `lifecycle` problem with unequal intervals between overhauls, for the log-linear law."""
