"""Lipschitz constants (the paper's section 8)."""
