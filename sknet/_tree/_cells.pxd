from libc.stdint cimport uint64_t
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from .._spaces._kernel cimport Kernel, row_t
from ._heap cimport priority_queue


cdef struct Member:
    row_t row
    int center  # the number of the nearest pick
    double distance  # to that pick
    double offset  # the length to the cell's anchor


cdef struct Link:
    int target  # a cell, or in `deferred` a pick
    double length


cdef struct Cell:
    double radius  # the largest offset
    double span  # the largest distance, as a length; negative if the cell is empty
    double top  # the largest distance
    double known  # the length from the anchor to the current one, if `known_at` is now
    row_t anchor
    row_t farthest  # the first row at distance `top`; -1 if `top` is only a bound
    row_t label  # its label, or -1
    int known_at, seen_at


ctypedef pair[double, pair[int, int]] Claim  # top, minus label, cell


cdef class Builder:
    cdef Kernel kernel
    cdef const row_t[::1] labels
    cdef bint labelled
    cdef Py_ssize_t bucket, n_links, max_links
    cdef bint prunes, forcing
    cdef int now
    cdef uint64_t seed
    cdef vector[Cell] cells
    cdef vector[vector[Member]] members
    cdef vector[vector[Link]] friends, deferred
    cdef priority_queue[Claim] claims
    cdef vector[Member] picks, copies, moved
    cdef vector[Link] nearby
    cdef vector[int] donors, scanned, positions, cell_of
    cdef vector[row_t] rows
    cdef vector[double] values

    cdef int start(self, const row_t* rows, Py_ssize_t n, row_t first) except -1 nogil
    cdef int advance(self, Py_ssize_t n_picks, double radius) except -1 nogil
    cdef int farthest_cell(self) except -2 nogil
    cdef int insert(self, int home, row_t row) except -1 nogil
    cdef int find_nearby(self, int home, Member pick) except -1 nogil
    cdef int measure_nearby(self, row_t row, size_t first) except -1 nogil
    cdef int update(self, int cell, int pick, double gap, bint founds) except -1 nogil
    cdef int catch_up(self, int cell) except -1 nogil
    cdef int carve(self, int cell, double scale) except -1 nogil
    cdef int found(self, row_t anchor, vector[Member]& members) except -1 nogil
    cdef int befriend(self, int cell, vector[int]& donors) except -1 nogil
    cdef void summarize(self, int cell) noexcept nogil
    cdef void drop_strangers(self, int cell) noexcept nogil
    cdef bint are_friends(self, int a, int b, double gap) noexcept nogil


cdef inline Py_ssize_t random_below(uint64_t* seed, Py_ssize_t n) noexcept nogil:
    seed[0] = seed[0] * 6364136223846793005ULL + 1442695040888963407ULL
    return (seed[0] >> 32) * n >> 32
