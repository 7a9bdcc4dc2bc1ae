"""The life of a machine, the number of overhauls in it, and the warranty to negotiate."""
