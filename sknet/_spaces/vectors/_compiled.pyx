"""The kernels and filter of vectors, compiled as one module."""

include "_kernels.pyx"
include "_posting_filter.pyx"
