"""The inputs of a machine in discrete time, the actions that it offers, and its state."""
