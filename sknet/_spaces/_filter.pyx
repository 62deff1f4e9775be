"""The one interface between a space's cheap bounds and the code that uses them."""

from libc.float cimport FLT_MAX


cdef class Filter:
    """Names the rows that might lie within a bound of each of a group of queries.

    A filter gives each pair a *key*, and each query a *limit*: no row within the
    query's bound has a greater key. A lower key promises a nearer row. So a poor
    filter costs time and never an answer. Like a kernel, it belongs to one thread.

    Attributes
    ----------
    order : int32
        The rows that it holds. A row's position here is its *place*.
    group, block : int
        The most queries, and the places, of one call to `screen`.
    symmetric : bool
        Whether keys are the same both ways, and `screen` obeys the rows' limits.
    """

    def __init__(self, Kernel kernel, order, group, block, symmetric):
        self.kernel, self.order = kernel, order
        self.group, self.block, self.symmetric = group, block, symmetric

    cdef int load(self, const Py_ssize_t* queries, int n) except -1 nogil:
        """Make these the group's queries; a query's position here is its *slot*."""
        return 0

    cdef Py_ssize_t home(self, Py_ssize_t query) noexcept nogil:
        """Return a place around which near rows are likely."""
        return 0

    cdef float limit(self, Py_ssize_t query, double bound) noexcept nogil:
        return FLT_MAX

    cdef Py_ssize_t screen(
        self, Py_ssize_t place, const float* limits, const float* row_limits
    ) except -1 nogil:
        """Put in `passes` the pairs of the block at `place` that pass; say how many.

        A pair passes if its key is at most its slot's limit, or its row's. The rows'
        limits start at `place`. Slots and places that are only padding may pass too.
        """
        with gil:
            raise TypeError("Filter is abstract.")
