"""The oracle's table and the labels' code, compiled as one module."""

include "_pair_table.pyx"
include "_golomb.pyx"
