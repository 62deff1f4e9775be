"""Metrics on rows of bits."""
