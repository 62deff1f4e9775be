"""Plumbing that every layer shares: types, parameter rules, progress and storage."""
