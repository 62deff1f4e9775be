"""The loops of DBSCAN and HDBSCAN, compiled as one module."""

include "_links.pyx"
include "_condensing.pyx"
