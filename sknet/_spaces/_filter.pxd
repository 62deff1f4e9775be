from libcpp.vector cimport vector

from sknet._simd._dispatch cimport Pass
from sknet._spaces._kernel cimport Kernel, row_t


cdef class Filter:
    cdef Kernel kernel
    cdef const row_t[::1] order
    cdef readonly Py_ssize_t group, block
    cdef readonly bint symmetric
    cdef vector[Pass] passes

    cdef int load(self, const Py_ssize_t* queries, int n) except -1 nogil
    cdef Py_ssize_t home(self, Py_ssize_t query) noexcept nogil
    cdef float limit(self, Py_ssize_t query, double bound) noexcept nogil
    cdef Py_ssize_t screen(
        self, Py_ssize_t place, const float* limits, const float* row_limits
    ) except -1 nogil
