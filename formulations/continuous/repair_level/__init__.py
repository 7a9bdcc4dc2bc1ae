"""The replacement age, and the level of the first repair under an extended warranty."""
