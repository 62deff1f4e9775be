"""Spanners (the paper's section 5.1)."""
