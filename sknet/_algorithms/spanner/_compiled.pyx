"""The searches that choose a spanner's edges, compiled as one module."""

include "_greedy.pyx"
include "_paths.pyx"
