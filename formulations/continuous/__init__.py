"""The four replacement and maintenance problems in continuous time, and the algorithms that they share."""
