"""Gower's distance, for tables of mixed columns."""
