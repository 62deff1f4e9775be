from sknet._spaces._kernel cimport row_t
from sknet._simd._dispatch cimport LANES, MAX_DEPTH, Filters, Shape
from sknet._search._collectors cimport Collector


cdef struct Frame:
    float[LANES] bounds  # per child; inf once it has been visited
    float floor  # the bound of the node itself
    int first_child


cdef class BucketSearch:
    cdef Collector collector
    cdef const Filters* filters
    cdef Shape shape
    cdef int norm
    cdef const float[:, ::1] images
    cdef const float[::1] blocks, splits, half_norms
    cdef const int[:, ::1] nodes, key_ranges
    cdef const row_t[::1] order
    cdef double scale, relative, absolute, largest
    cdef readonly long long n_blocks, n_visits
    cdef Frame[MAX_DEPTH + 1] frames

    cdef double error(self, const float* image) noexcept nogil
    cdef float limit(self, double bound, double error) noexcept nogil
    cdef float key(self, float limit) noexcept nogil
    cdef int alone(
        self, Py_ssize_t query, double known, double budget, double visit_cost
    ) except -1 nogil
    cdef int walk(
        self, const float* image, double budget, double visit_cost
    ) except -1 nogil
    cdef int search_bucket(
        self, const float* image, double error, Py_ssize_t start, Py_ssize_t stop
    ) except -1 nogil
    cdef float score_limit(self, int slot, double error, double square) noexcept nogil
    cdef int sweep_group(
        self, const Py_ssize_t* group, int n, Py_ssize_t home
    ) except -1 nogil
