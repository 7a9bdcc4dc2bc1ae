"""What describes a machine: the keys of a case, the same as columns, and what its state must remember."""
