"""Whether, from when and how hard to maintain an item of fixed life under warranty."""
