"""A fleet's asset register: from the owner's table to checked batches of machines."""
