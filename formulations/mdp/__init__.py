"""Markov decision processes: condition grades, infinite horizons and terminal values."""
