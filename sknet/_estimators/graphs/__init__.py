"""Sparse graphs on the samples."""
