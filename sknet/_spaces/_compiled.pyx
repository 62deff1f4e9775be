"""The kernels and filters that all families share, compiled as one module."""

include "_kernel.pyx"
include "_filter.pyx"
include "_images.pyx"
include "_sketch_filter.pyx"
include "_copies.pyx"
