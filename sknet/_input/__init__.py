"""Reading the user's containers."""
