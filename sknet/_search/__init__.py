"""Neighbour search: the index, its planner, its layouts and its collectors."""
