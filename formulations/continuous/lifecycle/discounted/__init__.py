"""What discounting adds to the life cycle: terms for the formula and the model, and its own region."""
