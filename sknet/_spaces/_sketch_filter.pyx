"""The filters of a sketch: register-blocked scans of float32 or of integer images."""

import numpy as np

from libc.float cimport FLT_MAX
from libc.math cimport INFINITY, sqrt
from libcpp.vector cimport vector

from sknet._simd._dispatch cimport (
    L2,
    LANES,
    LP,
    PANEL,
    SPAN,
    STRIP,
    Narrow,
    Pass,
    Screen,
    Shape,
    Tile,
    active,
)
from sknet._spaces._rounding cimport Rounding, error_at, key_of, size_of, widened

cdef enum:
    GROUP = 32 * PANEL  # queries that share one pass over the blocks
    RUN = 12  # passes of one query in a row, which repay being taken at once
    BYTE_CROWD = 3  # seen on sentence embeddings


cdef struct Coarse:  # the greatest error of a row's image, and that for its size
    double most, relative


cdef inline double _shrunk(const Rounding* r) noexcept nogil:
    """Half norms are shrunk by more than the rounding of a key's whole sum."""
    return 0.5 - 1.5 * r.shape.slack


cdef class ImageFilter(Filter):
    """Under L2 a key is half the squared distance of two images; else the distance."""

    cdef Screen tiles
    cdef Shape shape  # of the blocks
    cdef Rounding rounding
    cdef double scale, underflow
    cdef const float[::1] blocks, half_norms
    cdef float[:] sizes  # of the queries' images, or -1 until they are known
    cdef float[:, ::1] left  # of integer images: per query that size, and its error
    cdef bint is_coarse  # whether their errors are left out of the keys
    cdef Coarse coarse
    cdef vector[float] panels
    cdef vector[Pass] passes
    cdef float[GROUP] own_half_norms
    cdef Tile tile
    cdef Py_ssize_t panel_width

    def __init__(self, Kernel kernel, order, rounding, scale, blocks, half_norms):
        super().__init__(kernel, order, GROUP, STRIP)
        self.rounding, self.scale, self.symmetric = rounding, scale, True
        self.shape, self.underflow = self.rounding.shape, kernel.reach(1e-320) * scale
        self.blocks, self.half_norms = blocks.reshape(-1), half_norms
        self.tile.half_norms, self.panel_width = self.own_half_norms, self.shape.width

    cdef float find_size(self, Py_ssize_t query) noexcept nogil:
        return INFINITY

    cdef inline double size(self, Py_ssize_t query) noexcept nogil:
        if self.sizes[query] < 0:
            self.sizes[query] = self.find_size(query)
        return self.sizes[query]

    cdef int make_room(self, int n) except -1 nogil:
        self.tile.n_queries, n = n, (n + PANEL - 1) // PANEL * PANEL
        self.panels.resize(<size_t>n * self.panel_width)
        if self.passes.size() < <size_t>n * STRIP:
            self.passes.resize(n * STRIP)
        return 0

    cdef inline double blurred(
        self, Py_ssize_t query, double length, double error
    ) noexcept nogil:
        """Bound a pair's distance after rounding by that before, or the other way."""
        cdef const Coarse* rows = &self.coarse
        if self.is_coarse:
            length += self.left[query, 1]
            length += min(rows.most, rows.relative * (self.sizes[query] + length))
        return widened(&self.rounding, length, error)

    cdef inline float key_within(
        self, Py_ssize_t query, double reach, double error
    ) noexcept nogil:
        cdef float key = key_of(&self.rounding, self.blurred(query, reach, error))
        return key / 2 if self.rounding.norm == L2 and key < FLT_MAX else key

    cdef float limit(self, Py_ssize_t query, double bound) noexcept nogil:
        if bound == INFINITY:
            return FLT_MAX
        cdef double reach = self.kernel.reach(max(bound, 0.0)) * self.scale
        cdef double error = error_at(&self.rounding, self.size(query))
        return self.key_within(query, reach, error)

    cdef float beyond(self, Py_ssize_t query, row_t row, float key) noexcept nogil:
        cdef const Rounding* r = &self.rounding
        cdef double size = self.size(query), apart = key, error = error_at(r, size)
        if r.norm == L2:  # undo the shrinking, as |x|^2 <= 2 size^2 + 2 apart^2
            apart += 10 * r.shape.slack * size * size
            apart = sqrt(2 * max(apart, 0.0) / (1 - 12 * r.shape.slack))
        if not size + apart < r.largest or r.shape.slack > 0.04:
            return FLT_MAX
        apart = self.blurred(query, apart, error) + 2 * self.underflow
        return self.key_within(query, apart, error)

    cdef inline Py_ssize_t end_of_run(self, Py_ssize_t i, Py_ssize_t n) noexcept nogil:
        """Return where the passes of one query end, and those of its real rows."""
        cdef const Pass* found = self.passes.data()
        cdef int slot = found[i].slot, end = self.tile.place + self.tile.n_rows
        if slot < self.tile.n_queries:
            while i < n and found[i].slot == slot and found[i].place < end:
                i += 1
        return i

    cdef int screen(self, Py_ssize_t place, Sink sink) except -1 nogil:
        cdef Py_ssize_t i = 0, stop = 0, n, at
        cdef Pass* found = self.passes.data()
        cdef Pass one
        cdef Tile* tile = &self.tile
        tile.n_rows = min(self.order.shape[0] - place, <Py_ssize_t>STRIP)
        tile.place, tile.limits, tile.row_limits = place, sink.limits, sink.row_limits
        if self.rounding.norm == L2:
            tile.row_half_norms = &self.half_norms[place]
        cdef const float* strip = &self.blocks[place * self.shape.width]
        n = self.tiles(&self.shape, &self.panels[0], strip, tile, found)
        while i < n:
            one, at = found[i], found[i].place - place
            if stop <= i <= n - RUN and found[i + RUN - 1].slot == one.slot:
                stop = self.end_of_run(i, n)
                if stop - i >= RUN and sink.take_run(&found[i], stop - i):
                    i = stop
                    continue
            i += 1
            # The passes before this one may have lowered the limits.
            if one.key > max(tile.limits[one.slot], tile.row_limits[at]):
                continue
            if one.slot < tile.n_queries and at < tile.n_rows:
                sink.take(one.slot, one.place, one.key)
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
        self.sizes = np.full(len(images), -1, dtype=np.float32)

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
    """Images are integers times a unit per row, so their products are exact.

    Two of 16 bits, or four of 8, take the place of a float32. The rounding to 16 bits
    widens the limits. That to 8 is taken off each key, by the two rows' own errors.
    `imager` reads the queries.
    """

    cdef Imager imager
    cdef bint in_bytes
    cdef const double[::1] center
    cdef const float[:, ::1] tables  # per place: half norm, unit, size and error
    cdef vector[float] image
    cdef float[GROUP] own_units, own_sizes, own_errors
    cdef float[:, ::1] right  # as `left`, per row

    def __init__(self, kernel, sieve, Imager imager, bint is_own):
        tables = sieve.sketch.scale, sieve.blocks, sieve.tables[0]
        super().__init__(kernel, sieve.order, sieve.rounding, *tables)
        self.in_bytes, self.tables = sieve.in_bytes, sieve.tables
        self.is_coarse, self.coarse = not self.in_bytes, sieve.coarse
        self.tiles = active().screen_bytes if self.in_bytes else active().screen_narrow
        self.imager, self.center = imager, sieve.sketch.center
        self.shape.width = self.panel_width = sieve.n_words
        if self.in_bytes:
            self.crowd = BYTE_CROWD
            self.panel_width += (self.shape.width + SPAN - 1) // SPAN
        self.image.resize(imager.width + 4 * SPAN)
        self.tile.units, self.tile.sizes = self.own_units, self.own_sizes
        self.tile.errors = self.own_errors
        self.left = self.right = sieve.sizes
        if not is_own:
            self.left = np.full((kernel.n_left, 2), -1, dtype=np.float32)
        self.sizes = self.left[:, 0]

    cdef Narrow narrow(self, Py_ssize_t row, float* out, int step) noexcept nogil:
        """Write a row's words `step` apart: LANES in a block, PANEL in a panel."""
        cdef float* image = self.image.data()
        self.imager.image(row, &self.center[0], self.scale, image)
        if self.in_bytes:
            return active().to_bytes(image, self.imager.width, step == PANEL, out, step)
        return active().narrow(image, self.imager.width, out, step)

    cdef float find_size(self, Py_ssize_t query) noexcept nogil:
        cdef float nowhere
        cdef Narrow found = self.narrow(query, &nowhere, 0)
        self.left[query, 1] = found.error
        return found.size

    cdef float beyond(self, Py_ssize_t query, row_t row, float key) noexcept nogil:
        if self.in_bytes:
            key += 2.01 * self.size(query) * self.right[row, 1]
            key += 2.01 * self.left[query, 1] * self.right[row, 0]
        return ImageFilter.beyond(self, query, row, key)

    cdef int load(self, const Py_ssize_t* queries, int n) except -1 nogil:
        cdef Py_ssize_t q, width = self.panel_width
        cdef Narrow found
        self.make_room(n)
        for q in range(n):
            found = self.narrow(
                queries[q], &self.panels[(q - q % PANEL) * width + q % PANEL], PANEL
            )
            self.own_half_norms[q] = found.square * _shrunk(&self.rounding)
            self.own_units[q], self.own_errors[q] = -found.unit, found.error
            self.own_sizes[q] = found.size
            if self.left[queries[q], 1] < 0:
                self.left[queries[q], 0] = found.size
                self.left[queries[q], 1] = found.error
        return 0

    cdef int screen(self, Py_ssize_t place, Sink sink) except -1 nogil:
        self.tile.row_units = &self.tables[1, place]
        self.tile.row_sizes = &self.tables[2, place]
        self.tile.row_errors = &self.tables[3, place]
        return ImageFilter.screen(self, place, sink)

    def lay_out(self, float[::1] blocks, float[:, ::1] tables, int start, int stop):
        """Write the images at some places. The filter's rows must be its queries."""
        cdef Py_ssize_t place, width = self.shape.width
        cdef Narrow found
        cdef row_t row
        with nogil:
            for place in range(start, stop):
                row = self.order[place]
                found = self.narrow(
                    row, &blocks[(place - place % LANES) * width + place % LANES], LANES
                )
                tables[0, place] = found.square * _shrunk(&self.rounding)
                tables[1, place] = found.unit
                tables[2, place] = self.right[row, 0] = found.size
                tables[3, place] = self.right[row, 1] = found.error
                tick(self.kernel, 4)
