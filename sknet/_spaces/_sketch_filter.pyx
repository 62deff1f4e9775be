"""The filter of a sketch: a register-blocked scan of its float32 images."""

from libc.float cimport FLT_MAX
from libcpp.vector cimport vector

from sknet._simd._dispatch cimport L2, LP, PANEL, STRIP, Filters, Tile, active
from sknet._spaces._filter cimport Filter
from sknet._spaces._rounding cimport Rounding, error_at, key_of, size_of, widened

cdef enum:
    GROUP = 32 * PANEL  # queries that share one pass over the blocks


cdef class SketchFilter(Filter):
    """`images` are the queries', and `homes` a likely place for each, or None."""

    cdef const Filters* filters
    cdef Rounding rounding
    cdef double scale
    cdef const float[:, ::1] images
    cdef const float[::1] blocks, half_norms
    cdef const int[:] homes
    cdef vector[float] panels, sizes
    cdef float[GROUP] own_half_norms
    cdef int n_panels
    cdef bint has_homes

    def __init__(self, kernel, sketch, order, blocks, half_norms, images, homes):
        super().__init__(kernel, order, GROUP, STRIP, True)
        self.rounding, self.scale, self.images = sketch.rounding, sketch.scale, images
        self.filters = active().filters(self.rounding.norm)
        self.blocks, self.half_norms = blocks.reshape(-1), half_norms
        self.homes, self.has_homes = homes, homes is not None
        self.sizes.resize(len(images), -1)
        self.passes.resize(GROUP * STRIP)

    cdef int load(self, const Py_ssize_t* queries, int n) except -1 nogil:
        cdef Py_ssize_t q, c, width = self.rounding.shape.width
        cdef int norm = self.rounding.norm
        cdef const float* image
        cdef float* panel
        cdef double size, shrunk = 0.5 - 1.5 * self.rounding.shape.slack
        self.n_panels = (n + PANEL - 1) // PANEL
        self.panels.resize(self.n_panels * PANEL * width)
        for q in range(n):
            image, size = &self.images[queries[q], 0], _size(self, queries[q])
            panel = &self.panels[(q - q % PANEL) * width + q % PANEL]
            # Both half norms are shrunk by more than the rounding of the whole sum.
            self.own_half_norms[q] = size * size * shrunk
            for c in range(width):
                if norm == LP:
                    self.panels[q * width + c] = image[c]
                else:
                    panel[c * PANEL] = -image[c] if norm == L2 else image[c]
        return 0

    cdef Py_ssize_t home(self, Py_ssize_t query) noexcept nogil:
        return self.homes[query] if self.has_homes else 0

    cdef float limit(self, Py_ssize_t query, double bound) noexcept nogil:
        cdef double reach = self.kernel.reach(max(bound, 0.0)) * self.scale
        cdef double error = error_at(&self.rounding, _size(self, query))
        cdef float key = key_of(&self.rounding, widened(&self.rounding, reach, error))
        return key / 2 if self.rounding.norm == L2 and key < FLT_MAX else key

    cdef Py_ssize_t screen(
        self, Py_ssize_t place, const float* limits, const float* row_limits
    ) except -1 nogil:
        cdef Tile tile
        tile.n_panels, tile.place = self.n_panels, place
        tile.limits, tile.row_limits = limits, row_limits
        tile.half_norms = self.own_half_norms
        tile.row_half_norms = NULL
        if self.rounding.norm == L2:
            tile.row_half_norms = &self.half_norms[place]
        return self.filters.screen(
            &self.rounding.shape,
            self.panels.data(),
            &self.blocks[place * self.rounding.shape.width],
            &tile,
            self.passes.data(),
        )


cdef inline double _size(SketchFilter self, Py_ssize_t query) noexcept nogil:
    if self.sizes[query] < 0:
        self.sizes[query] = size_of(&self.rounding, &self.images[query, 0])
    return self.sizes[query]
