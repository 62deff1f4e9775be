"""The filters of a sketch: register-blocked scans of float32 or of 16-bit images."""

import numpy as np

from libc.float cimport FLT_MAX
from libc.math cimport INFINITY, sqrt
from libcpp.vector cimport vector

from sknet._simd._dispatch cimport (
    L2,
    LANES,
    LP,
    PANEL,
    STRIP,
    Narrow,
    Pass,
    Screen,
    Shape,
    Tile,
    active,
)
from sknet._spaces._filter cimport Filter, Sink
from sknet._spaces._images cimport Imager
from sknet._spaces._kernel cimport Kernel, row_t, tick
from sknet._spaces._rounding cimport Rounding, error_at, key_of, size_of, widened

cdef enum:
    GROUP = 32 * PANEL  # queries that share one pass over the blocks


cdef inline double _shrunk(const Rounding* r) noexcept nogil:
    """Half norms are shrunk by more than the rounding of a key's whole sum."""
    return 0.5 - 1.5 * r.shape.slack


cdef class ImageFilter(Filter):
    """Under L2 a key is half the squared distance of two images; else the distance."""

    cdef Screen tiles
    cdef Shape shape  # of the blocks
    cdef Rounding rounding
    cdef double scale, underflow
    cdef const float[::1] blocks, half_norms, units
    cdef float[::1] sizes  # of the queries' images, or -1 until they are known
    cdef vector[float] panels
    cdef vector[Pass] passes
    cdef float[GROUP] own_half_norms, own_units
    cdef int n_queries

    def __init__(self, Kernel kernel, order, rounding, scale, blocks, half_norms):
        super().__init__(kernel, order, GROUP, STRIP)
        self.rounding, self.scale, self.symmetric = rounding, scale, True
        self.shape, self.underflow = self.rounding.shape, kernel.reach(1e-320) * scale
        self.blocks, self.half_norms = blocks.reshape(-1), half_norms
        self.units, self.sizes = half_norms, np.full(kernel.n_left, -1, np.float32)

    cdef float find_size(self, Py_ssize_t query) noexcept nogil:
        return INFINITY

    cdef inline double size(self, Py_ssize_t query) noexcept nogil:
        if self.sizes[query] < 0:
            self.sizes[query] = self.find_size(query)
        return self.sizes[query]

    cdef int make_room(self, int n) except -1 nogil:
        self.n_queries, n = n, (n + PANEL - 1) // PANEL * PANEL
        self.panels.resize(<size_t>n * self.shape.width)
        if self.passes.size() < <size_t>n * STRIP:
            self.passes.resize(n * STRIP)
        return 0

    cdef inline float key_within(self, double reach, double error) noexcept nogil:
        cdef float key = key_of(&self.rounding, widened(&self.rounding, reach, error))
        return key / 2 if self.rounding.norm == L2 and key < FLT_MAX else key

    cdef float limit(self, Py_ssize_t query, double bound) noexcept nogil:
        if bound == INFINITY:
            return FLT_MAX
        cdef double reach = self.kernel.reach(max(bound, 0.0)) * self.scale
        return self.key_within(reach, error_at(&self.rounding, self.size(query)))

    cdef float beyond(self, Py_ssize_t query, float key) noexcept nogil:
        cdef const Rounding* r = &self.rounding
        cdef double size = self.size(query), apart = key, error = error_at(r, size)
        if r.norm == L2:  # undo the shrinking, as |x|^2 <= 2 size^2 + 2 apart^2
            apart += 10 * r.shape.slack * size * size
            apart = sqrt(2 * max(apart, 0.0) / (1 - 12 * r.shape.slack))
        if not size + apart < r.largest or r.shape.slack > 0.04:
            return FLT_MAX
        return self.key_within(widened(r, apart, error) + 2 * self.underflow, error)

    cdef int screen(self, Py_ssize_t place, Sink sink) except -1 nogil:
        cdef Py_ssize_t i, n_rows = self.order.shape[0]
        cdef Pass* found = self.passes.data()
        cdef Tile tile
        tile.n_queries, tile.place = self.n_queries, place
        tile.limits, tile.row_limits = sink.limits, sink.row_limits
        tile.half_norms, tile.units = self.own_half_norms, self.own_units
        if self.rounding.norm == L2:
            tile.row_half_norms = &self.half_norms[place]
            tile.row_units = &self.units[place]
        cdef const float* strip = &self.blocks[place * self.shape.width]
        for i in range(self.tiles(&self.shape, &self.panels[0], strip, &tile, found)):
            if found[i].slot < self.n_queries and found[i].place < n_rows:
                sink.take(found[i].slot, found[i].place, found[i].key)
        return 0


cdef class SketchFilter(ImageFilter):
    """`images` are the queries', and `homes` a likely place for each."""

    cdef const float[:, ::1] images
    cdef const int[:] homes

    def __init__(self, kernel, sketch, order, blocks, half_norms, images, homes):
        super().__init__(
            kernel, order, sketch.rounding, sketch.scale, blocks, half_norms
        )
        self.tiles = active().filters(self.rounding.norm).screen
        self.images, self.homes = images, homes

    cdef float find_size(self, Py_ssize_t query) noexcept nogil:
        return size_of(&self.rounding, &self.images[query, 0])

    cdef int load(self, const Py_ssize_t* queries, int n) except -1 nogil:
        cdef Py_ssize_t q, c, width = self.shape.width
        cdef int norm = self.rounding.norm
        cdef const float* image
        cdef float* panel
        cdef double size
        self.make_room(n)
        for q in range(n):
            image, size = &self.images[queries[q], 0], self.size(queries[q])
            panel = &self.panels[(q - q % PANEL) * width + q % PANEL]
            self.own_half_norms[q] = size * size * _shrunk(&self.rounding)
            for c in range(width):
                if norm == LP:
                    self.panels[q * width + c] = image[c]
                else:
                    panel[c * PANEL] = -image[c] if norm == L2 else image[c]
        return 0

    cdef Py_ssize_t home(self, Py_ssize_t query) noexcept nogil:
        return self.homes[query]


cdef class NarrowFilter(ImageFilter):
    """Images are 16-bit integers times a unit per row, so their products are exact.

    A pair of them takes the place of a float32. `imager` reads the queries.
    """

    cdef Imager imager
    cdef const double[::1] center
    cdef vector[float] image

    def __init__(self, kernel, sieve, Imager imager, bint is_own):
        tables = sieve.sketch.scale, sieve.blocks, sieve.half_norms
        super().__init__(kernel, sieve.order, sieve.rounding, *tables)
        self.tiles, self.units = active().screen_narrow, sieve.units
        self.imager, self.center = imager, sieve.sketch.center
        self.shape.width = (imager.width + 1) // 2
        self.image.resize(imager.width + LANES)
        if is_own:
            self.sizes = sieve.sizes

    cdef Narrow narrow(self, Py_ssize_t query, float* out, int step) noexcept nogil:
        self.imager.image(query, &self.center[0], self.scale, self.image.data())
        return active().narrow(self.image.data(), self.imager.width, out, step)

    cdef float find_size(self, Py_ssize_t query) noexcept nogil:
        cdef float nowhere
        return self.narrow(query, &nowhere, 0).size

    cdef int load(self, const Py_ssize_t* queries, int n) except -1 nogil:
        cdef Py_ssize_t q, width = self.shape.width
        cdef Narrow found
        self.make_room(n)
        for q in range(n):
            found = self.narrow(
                queries[q], &self.panels[(q - q % PANEL) * width + q % PANEL], PANEL
            )
            self.own_half_norms[q] = found.square * _shrunk(&self.rounding)
            self.own_units[q], self.sizes[queries[q]] = -found.unit, found.size
        return 0

    def lay_out(self, float[::1] blocks, float[::1] half_norms, float[::1] units):
        """Write the images of the filter's rows, which must be its queries too."""
        cdef Py_ssize_t place, width = self.shape.width
        cdef Narrow found
        cdef row_t row
        with nogil:
            for place in range(self.order.shape[0]):
                row = self.order[place]
                found = self.narrow(
                    row, &blocks[(place - place % LANES) * width + place % LANES], LANES
                )
                half_norms[place] = found.square * _shrunk(&self.rounding)
                units[place], self.sizes[row] = found.unit, found.size
                tick(self.kernel, 4)
