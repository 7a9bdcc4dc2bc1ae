"""From a case file, with the tables that it names, to a checked case."""
