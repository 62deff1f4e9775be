"""The kernel and filter of strings, compiled as one module."""

include "_kernel.pyx"
include "_piece_filter.pyx"
