"""The builder's way through a sketch: the greedy permutation over a fixed tree.

Each node knows its farthest point, and how far in the sketch a pick can be from any of
its points and still win one. A pick goes down only where it can, and the kernel
measures only the points that the sketch says it may win. Ties go as in `Builder`.
"""

import numpy as np

from libc.math cimport INFINITY
from libcpp.vector cimport vector

from sknet._simd._dispatch cimport LANES, Filters, Node, active, prefetch, split_size
from sknet._spaces._compiled cimport Kernel, measure, row_t, tick
from sknet._spaces._rounding cimport Rounding, error_at, key_of, size_of, widened


cdef enum:
    NEAR = 48  # places on either side of a pick, which hold most of its bucket


cdef struct Top:
    double gap  # the greatest distance from a point of the node to its nearest pick
    row_t row, place  # the lowest row at that distance


cdef class BucketPicks:
    """`kernel` measures between places, that is between rows in the tree's order."""

    cdef Kernel kernel
    cdef const Filters* filters
    cdef Rounding rounding
    cdef double scale
    cdef const Node* nodes
    cdef const int[:, ::1] node_table
    cdef const row_t[::1] order
    cdef const float[::1] blocks, splits
    cdef vector[Top] tops
    cdef vector[float] image, limits, reaches, node_errors
    cdef vector[int] visited
    cdef vector[row_t] places
    cdef vector[double] values
    cdef double[::1] gap, radius
    cdef int[::1] center, pick, predecessor
    cdef Py_ssize_t n_picks
    cdef readonly long long n_read
    cdef readonly object gaps, centers, radii, picks, predecessors

    def __init__(self, Kernel kernel, tree, Py_ssize_t most):
        cdef Py_ssize_t number, n = len(tree.order)
        self.kernel, self.rounding = kernel, tree.sketch.rounding
        self.filters = active().filters(self.rounding.norm)
        self.scale = tree.sketch.scale
        self.node_table, self.order = tree.nodes, tree.order
        self.nodes = <const Node*>&self.node_table[0, 0]
        self.blocks, self.splits = tree.blocks.reshape(-1), tree.splits
        self.gap = self.gaps = np.full(n, np.inf)
        self.radius = self.radii = np.empty(most)
        self.center = self.centers = np.full(n, -1, dtype=np.int32)
        self.pick = self.picks = np.empty(most, dtype=np.int32)
        self.predecessor = self.predecessors = np.empty(most, dtype=np.int32)
        self.tops.resize(len(tree.nodes), Top(-1, 0, 0))
        self.reaches.resize(len(tree.nodes) + LANES, INFINITY)
        self.node_errors.resize(len(tree.nodes))
        self.limits.resize(n + LANES, INFINITY)
        self.image.resize(self.rounding.shape.width)
        with nogil:
            for number in range(<Py_ssize_t>self.tops.size() - 1, -1, -1):
                self.node_errors[number] = self.worst_error(&self.nodes[number])

    cdef float worst_error(self, const Node* node) noexcept nogil:
        cdef double size = 0, error = 0
        cdef Py_ssize_t i
        for i in range(node.n_children):
            error = max(error, self.node_errors[node.first_child + i])
        for i in range(node.start, node.start if node.n_children else node.stop):
            self.load(i)
            size = max(size, size_of(&self.rounding, self.image.data()))
        return max(error, error_at(&self.rounding, size))

    cdef inline void load(self, Py_ssize_t place) noexcept nogil:
        cdef Py_ssize_t c, width = self.rounding.shape.width
        cdef const float* block = &self.blocks[place // LANES * LANES * width]
        for c in range(width):
            self.image[c] = block[c * LANES + place % LANES]

    cdef inline float reach(self, double gap, int number) noexcept nogil:
        """Return how far from a point at `gap` the pick that wins it can seem."""
        gap = self.kernel.reach(gap) * self.scale
        return widened(&self.rounding, gap, self.node_errors[number])

    def insert(self, row_t place):
        with nogil:
            self.add(place)

    def extend(self, Py_ssize_t n_picks, double radius):
        """Pick until there are `n_picks`, or all points are within `radius`."""
        with nogil:
            while self.n_picks < n_picks and self.tops[0].gap > radius:
                self.add(self.tops[0].place)
                self.kernel.steps += 1
        return self.n_picks

    cdef inline void expect(self, row_t place) noexcept nogil:
        """Fetch what is near a pick at once, as the way down would wait for each."""
        cdef Py_ssize_t i, c, width = self.rounding.shape.width
        cdef Py_ssize_t last = min(<Py_ssize_t>place + NEAR, self.order.shape[0] - 1)
        cdef row_t[4] rows
        i = max(place - NEAR, 0) // LANES * LANES
        while i < last:
            prefetch(&self.gap[i])
            prefetch(&self.gap[min(i + 8, last)])
            prefetch(&self.limits[i])
            prefetch(&self.order[i])
            for c in range(min(width, 4)):
                prefetch(&self.blocks[i * width + c * LANES])
            i += LANES
        for i in range(4):
            rows[i] = min(max(place + 4 * i - 6, 0), last)
        self.kernel.fetch(rows, 4)

    cdef int add(self, row_t place) except -1 nogil:
        cdef Py_ssize_t i = 0, lane, room = split_size(self.rounding.shape.width)
        cdef float[LANES] bounds
        cdef const Node* node
        cdef int number
        self.expect(place)
        self.pick[self.n_picks], self.radius[self.n_picks] = place, self.gap[place]
        self.predecessor[self.n_picks] = self.center[place]
        self.load(place)
        self.visited.assign(1, 0)
        while i < <Py_ssize_t>self.visited.size():  # parents before their children
            node, i = &self.nodes[self.visited[i]], i + 1
            if not node.n_children:
                continue
            self.filters.bound(
                &self.rounding.shape,
                self.image.data(),
                &self.splits[node.split * room],
                node.n_children,
                bounds,
            )
            for lane in range(node.n_children):
                if bounds[lane] <= self.reaches[node.first_child + lane]:
                    self.visited.push_back(node.first_child + lane)
                    prefetch(&self.nodes[node.first_child + lane])
        for i in range(<Py_ssize_t>self.visited.size() - 1, -1, -1):
            number = self.visited[i]
            if self.nodes[number].n_children:
                self.gather(number)
            else:
                self.offer(number, place)
        self.n_picks += 1
        return tick(self.kernel, self.visited.size())

    cdef int offer(self, int number, row_t pick) except -1 nogil:
        """Offer the pick a bucket's points."""
        cdef const Node* node = &self.nodes[number]
        cdef Py_ssize_t i, n, place, size = node.stop - node.start
        cdef Top* top = &self.tops[number]
        cdef bint is_stale = self.n_picks == 0
        if <Py_ssize_t>self.places.size() <= size:
            self.places.resize(size + 1)
            self.values.resize(size + 1)
        n = self.filters.select_each(
            &self.rounding.shape,
            self.image.data(),
            &self.blocks[0],
            node.start,
            node.stop,
            self.limits.data(),
            self.places.data(),
        )
        self.n_read += size
        measure(self.kernel, pick, self.places.data(), n, self.values.data())
        for i in range(n):
            place = self.places[i]
            if place == pick:  # under cosine, a zero row is not at 0 from itself
                self.values[i] = 0
            if self.values[i] < self.gap[place]:
                self.gap[place], self.center[place] = self.values[i], self.n_picks
                self.limits[place] = key_of(
                    &self.rounding, self.reach(self.values[i], number)
                )
                is_stale |= place == top.place
        if is_stale:
            top[0] = Top(-1, 0x7FFFFFFF, -1)
            for i in range(node.start, node.stop):
                top.gap = max(top.gap, self.gap[i])
            for i in range(node.start, node.stop):
                if self.gap[i] == top.gap and self.order[i] < top.row:
                    top.row, top.place = self.order[i], i
            self.reaches[number] = self.reach(max(top.gap, 0.0), number)
        return 0

    cdef void gather(self, int number) noexcept nogil:
        """Take a node's top from its children's."""
        cdef const Node* node = &self.nodes[number]
        cdef const Top* tops = &self.tops[node.first_child]
        cdef Py_ssize_t i, best = 0
        for i in range(1, node.n_children):
            if (tops[i].gap > tops[best].gap) | (
                (tops[i].gap == tops[best].gap) & (tops[i].row < tops[best].row)
            ):
                best = i
        if tops[best].gap != self.tops[number].gap:
            self.reaches[number] = self.reach(max(tops[best].gap, 0.0), number)
        self.tops[number] = tops[best]
