"""A level for each visit: the search (`labels.py`, `floors.py`) and its part of the MINLP (the rest)."""
