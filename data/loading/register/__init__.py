"""Turn a fleet's asset register, as its owner exports it, into validated batches of machines."""
