"""The kernel and filter of bits, compiled as one module."""

include "_kernel.pyx"
include "_plane_filter.pyx"
