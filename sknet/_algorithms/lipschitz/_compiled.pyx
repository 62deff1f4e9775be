"""The searches for the steepest pair, compiled as one module."""

include "_planes.pyx"
include "_slopes.pyx"
