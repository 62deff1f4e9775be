cimport cython
from libc.math cimport hypot, sqrt
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from sknet._spaces._compiled cimport Kernel, row_t

ctypedef pair[double, row_t] Entry  # a number, and the point that it is about


cdef struct Place:
    double x, y, z


cdef struct Cone:
    Place axis  # of length 1
    double cosine  # of the angle that it opens to, far away
    double offset


cdef struct Ball:
    Place low, high, center  # the corners and the middle of its box
    double radius
    row_t start, stop  # its points
    int second  # its second child, or 0. The first is the next ball.


@cython.final
cdef class Cones:
    cdef vector[Place] places
    cdef vector[Ball] balls
    cdef vector[vector[Cone]] cones
    cdef vector[vector[Entry]] targets
    cdef vector[Entry] horizon
    cdef double[::1] due
    cdef readonly object order
    cdef row_t n_fitted
    cdef bint is_round, is_flat

    cdef int add(self, row_t source, Entry target, double reach) except -1 nogil
    cdef bint holds(self, row_t source, Entry target) noexcept nogil
    cdef bint within(
        self, row_t source, size_t* last, Place step, double radius
    ) noexcept nogil
    cdef bint surround(self, row_t source, double gap) noexcept nogil
    cdef double enclosure(self, row_t source, double gap) noexcept nogil
    cdef int look(
        self, Kernel kernel, row_t source, vector[Entry]& stack
    ) except -1 nogil


cdef inline Place towards(Place a, Place b) noexcept nogil:
    return Place(b.x - a.x, b.y - a.y, b.z - a.z)


cdef inline Place plus(Place a, double times, Place b) noexcept nogil:
    return Place(a.x + times * b.x, a.y + times * b.y, a.z + times * b.z)


cdef inline double dot(Place a, Place b) noexcept nogil:
    return a.x * b.x + a.y * b.y + a.z * b.z


cdef inline double norm(Place a) noexcept nogil:
    cdef double square = dot(a, a)
    return sqrt(square) if 1e-280 < square < 1e280 else hypot(hypot(a.x, a.y), a.z)
