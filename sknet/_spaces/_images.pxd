cdef class Imager:
    cdef const float[:, ::1] singles
    cdef const double[:, ::1] doubles
    cdef const double[::1] diagonal
    cdef Py_ssize_t width
    cdef bint single

    cdef void read(self, Py_ssize_t row, double* out) noexcept nogil
    cdef void offsets(
        self, Py_ssize_t row, const double* center, double scale, double* out
    ) noexcept nogil
    cdef void image(
        self, Py_ssize_t row, const double* center, double scale, float* out
    ) noexcept nogil
