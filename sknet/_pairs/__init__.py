"""Traversals of all pairs: nested balls, the pair walk and well-separated pairs."""
