"""The first derivation: states and arcs as arrays, and the backward recursion over them."""
