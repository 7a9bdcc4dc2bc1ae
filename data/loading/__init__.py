"""Turn a case file, with the tables that it names, into a validated case."""
