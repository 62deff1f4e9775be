"""The distance oracle and its labels (the paper's section 6)."""
