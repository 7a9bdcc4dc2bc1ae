"""The coupling constraints of a fleet, with one file for each family of them."""
