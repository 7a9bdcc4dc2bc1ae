"""What-if studies, which solve a case many times."""
