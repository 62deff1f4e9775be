"""Metrics on rows of numbers."""
