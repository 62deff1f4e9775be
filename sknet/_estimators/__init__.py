"""The public estimators and functions: validation, conventions and docstrings."""
