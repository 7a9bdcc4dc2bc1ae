"""Read a maintenance log, as it is exported, into the history of each unit, which is one machine of the log."""
