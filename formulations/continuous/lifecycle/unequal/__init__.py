"""The life cycle with intervals of their own lengths, for the log-linear law."""
