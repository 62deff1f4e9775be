"""Plumbing that all three layers share: parameters, storage and progress."""
