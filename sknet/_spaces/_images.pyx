"""Makes the float32 images of a sketch whose map is diagonal."""

import numpy as np

ctypedef fused number:
    float
    double


cdef extern from *:
    """
    // NaN is clamped too, so that no bound is trusted for its row.
    static inline double clamped(double x) {
        x = x < 0x1p45 ? x : 0x1p45;
        return x > -0x1p45 ? x : -0x1p45;
    }
    """
    double clamped(double) noexcept nogil


cdef inline void _image(
    const number* x,
    const double* center,
    const double* diagonal,
    double scale,
    Py_ssize_t width,
    float* out,
) noexcept nogil:
    cdef Py_ssize_t c
    for c in range(width):
        out[c] = clamped((x[c] - center[c]) * diagonal[c] * scale)


cdef class Imager:
    """Maps rows of `vectors` by ``clamp((x - center) * diagonal * scale)``."""

    def __init__(self, vectors, diagonal):
        self.width, self.single = vectors.shape[1], vectors.dtype == np.float32
        self.diagonal = np.ones(self.width) if diagonal is None else diagonal
        if self.single:
            self.singles = np.ascontiguousarray(vectors)
        else:
            self.doubles = np.ascontiguousarray(vectors, dtype=np.float64)

    cdef void read(self, Py_ssize_t row, double* out) noexcept nogil:
        cdef Py_ssize_t c
        for c in range(self.width):
            out[c] = self.singles[row, c] if self.single else self.doubles[row, c]

    cdef void offsets(
        self, Py_ssize_t row, const double* center, double scale, double* out
    ) noexcept nogil:
        """Write the image in float64, and not clamped."""
        cdef Py_ssize_t c
        self.read(row, out)
        for c in range(self.width):
            out[c] = (out[c] - center[c]) * self.diagonal[c] * scale

    cdef void image(
        self, Py_ssize_t row, const double* center, double scale, float* out
    ) noexcept nogil:
        cdef const double* diagonal = &self.diagonal[0]
        if self.single:
            _image(&self.singles[row, 0], center, diagonal, scale, self.width, out)
        else:
            _image(&self.doubles[row, 0], center, diagonal, scale, self.width, out)

    def images(self, const double[::1] center, double scale, float[:, ::1] out):
        cdef Py_ssize_t row
        with nogil:
            for row in range(out.shape[0]):
                self.image(row, &center[0], scale, &out[row, 0])
