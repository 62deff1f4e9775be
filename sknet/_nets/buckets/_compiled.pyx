"""The loops over a tree of buckets, compiled as one module."""

include "_blocks.pyx"
include "_splits.pyx"
include "_picks.pyx"
