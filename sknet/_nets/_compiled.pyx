"""The builder and the loops over its trees, compiled as one module."""

include "_cells.pyx"
include "_friends.pyx"
include "_clumps.pyx"
include "_builder.pyx"
include "_filter_picks.pyx"
include "_forest.pyx"
include "_radii.pyx"
