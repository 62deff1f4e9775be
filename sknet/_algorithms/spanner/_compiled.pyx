"""The searches that choose a spanner's edges, compiled as one module."""

include "_cones.pyx"
include "_greedy.pyx"
include "_paths.pyx"
