"""Cuts a sketch into buckets by applying the builder cell by cell."""

import numpy as np

from libc.math cimport sqrt
from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcpy
from libcpp.vector cimport vector

from sknet._spaces._kernel cimport Kernel, row_t, tick
from sknet._simd._dispatch cimport (
    L2,
    LANES,
    MAX_DEPTH,
    Filters,
    Node,
    Shape,
    active,
    prefetch,
    split_size,
)
from sknet._nets._builder cimport Builder
from sknet._nets._clumps cimport random_below

cdef enum:
    SAMPLE_PER_CENTER = 8


cdef class _Grower:
    cdef Kernel kernel
    cdef Builder builder
    cdef const Filters* filters
    cdef Shape shape
    cdef bint euclidean
    cdef const float[:, ::1] images
    cdef row_t[::1] order
    cdef vector[Node] nodes
    cdef vector[float] splits
    cdef vector[row_t] spare
    cdef vector[uint8_t] lanes
    cdef uint64_t seed

    cdef int choose_centers(self, Node node, int count, float* split) except -1 nogil:
        """Write greedy centres of a sample to `split`, and return their number.

        A sample is cheap, and it follows the mass of the cell rather than its
        outliers, which keeps the tree shallow whatever the spread.
        """
        cdef Py_ssize_t i, c, size = node.stop - node.start, width = self.shape.width
        cdef Py_ssize_t n = min(size, SAMPLE_PER_CENTER * count), low, high
        cdef row_t row
        for i in range(n):
            low, high = i * size // n, (i + 1) * size // n
            low += random_below(&self.seed, high - low)
            self.spare[i] = self.order[node.start + low]
        self.builder.start(self.spare.data(), n, self.spare[n // 2])
        self.builder.advance(count, 0)
        self.kernel.steps -= self.builder.cells.picks.size() - 1
        count = self.builder.cells.picks.size()
        for i in range(LANES):  # spare lanes repeat the first, and so never win
            row = self.builder.cells.picks[i if i < count else 0].row
            for c in range(width):
                split[c * LANES + i] = self.images[row, c]
        return count

    cdef int assign(
        self, Node node, float* split, int count, int* sizes
    ) except -1 nogil:
        """Find each point's nearest centre, and each centre's radius."""
        cdef float* radii = split + self.shape.width * LANES
        cdef float key
        cdef int i, lane
        cdef Py_ssize_t c, span = min(self.shape.width, 128)
        for i in range(node.start, node.stop):
            if i + 12 < node.stop:
                for c in range(0, span, 16):
                    prefetch(&self.images[self.order[i + 12], c])
            lane = self.filters.nearest(
                &self.shape, &self.images[self.order[i], 0], split, &key
            )
            self.lanes[i] = lane = min(lane, count - 1)  # whatever the image holds
            sizes[lane] += 1
            radii[lane] = max(radii[lane], key)
            tick(self.kernel, 1)
        for lane in range(LANES):
            key = sqrt(radii[lane]) if self.euclidean else radii[lane]
            radii[lane] = key * (1 + 2 * self.shape.slack)
        return 0

    cdef void measure_gaps(self, float* split, int count) noexcept nogil:
        cdef Py_ssize_t a, b, c, width = self.shape.width
        cdef float* gaps = split + (width + 1) * LANES
        cdef double[LANES] squares
        cdef double difference
        for a in range(count):
            for b in range(LANES):
                squares[b] = 0
            for c in range(width):
                for b in range(LANES):
                    difference = <double>split[c * LANES + a] - split[c * LANES + b]
                    squares[b] += difference * difference
            for b in range(count):
                if squares[b] > 1e-18:
                    gaps[a * LANES + b] = (0.5 - self.shape.slack) / sqrt(squares[b])

    cdef int divide(self, int number, int bucket) except -1 nogil:
        """Split a node, and tell whether that worked."""
        cdef Node node = self.nodes[number]
        cdef int size = node.stop - node.start, at = node.start, i, lane
        cdef int[LANES] sizes, cursors
        cdef size_t offset = self.splits.size(), room = split_size(self.shape.width)
        if size <= bucket or node.depth == MAX_DEPTH:
            return False
        self.splits.resize(offset + room)
        cdef float* split = &self.splits[offset]
        cdef int count = self.choose_centers(
            node, min(<Py_ssize_t>size * 2 // bucket + 1, <int>LANES), split
        )
        for lane in range(LANES):
            sizes[lane] = 0
        self.assign(node, split, count, sizes)
        for lane in range(LANES):
            if sizes[lane] == size:
                self.splits.resize(offset)
                return False
        if self.euclidean:
            self.measure_gaps(split, count)
        self.nodes[number].first_child = self.nodes.size()
        self.nodes[number].n_children, self.nodes[number].split = count, offset // room
        for lane in range(count):
            self.nodes.push_back(Node(at, at + sizes[lane], 0, 0, 0, node.depth + 1))
            cursors[lane], at = at, at + sizes[lane]
        for i in range(node.start, node.stop):
            self.spare[cursors[self.lanes[i]]] = self.order[i]
            cursors[self.lanes[i]] += 1
        memcpy(&self.order[node.start], &self.spare[node.start], size * sizeof(row_t))
        return True


def grow(Kernel kernel, images, order, int norm, Shape shape, int bucket):
    """Reorder `order`, rows of `images`, by bucket. Return the nodes and splits."""
    cdef _Grower grower = _Grower()
    cdef vector[int] stack = [0]
    cdef int number, child
    cdef Node node
    grower.kernel, grower.builder = kernel, Builder(kernel, len(order), False)
    grower.filters, grower.shape = active().filters(norm), shape
    grower.euclidean, grower.images, grower.order = norm == L2, images, order
    grower.spare.resize(len(order))
    grower.lanes.resize(len(order))
    grower.nodes.push_back(Node(0, len(order), 0, 0, 0, 0))
    with nogil:
        while not stack.empty():
            number = stack.back()
            stack.pop_back()
            grower.divide(number, bucket)
            node = grower.nodes[number]
            for child in range(node.n_children - 1, -1, -1):
                stack.push_back(node.first_child + child)
            if not node.n_children:
                kernel.steps += node.stop - node.start
    nodes = np.array(<int[:grower.nodes.size(), :6]><int*>grower.nodes.data())
    if grower.splits.empty():
        return nodes, np.empty(0, dtype=np.float32)
    return nodes, np.array(<float[:grower.splits.size()]>grower.splits.data())


def fill_blocks(
    const float[:, ::1] images, const row_t[::1] order, float[:, :, ::1] out
):
    """Copy the rows `order` of `images` into blocks."""
    cdef Py_ssize_t i, c, n = order.shape[0]
    with nogil:
        for i in range(n):
            prefetch(&images[order[min(i + 8, n - 1)], 0])
            for c in range(images.shape[1]):
                out[i // LANES, c, i % LANES] = images[order[i], c]
