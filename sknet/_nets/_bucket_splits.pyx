"""Cuts a sketch into buckets by the builder, cell by cell, and lays them out."""

from functools import partial

import numpy as np

from libc.float cimport FLT_MAX
from libc.math cimport fabs, frexp, ldexp, sqrt
from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcpy, memset
from libcpp.algorithm cimport nth_element
from libcpp.vector cimport vector

from sknet._spaces._compiled cimport Imager, Kernel, row_t, tick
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


cdef extern from "runs.h" namespace "sknet" nogil:
    void arrange_runs[Row](const float*, int, Row*, Py_ssize_t, Py_ssize_t)
    void box_block(const float*, Py_ssize_t, int, float*)


cdef enum:
    SAMPLE_PER_CENTER = 8
    ORIGIN_SAMPLE = 15
    LINES_AHEAD = 64  # of the cache; enough to cover a read from another core
    INHERITED = -1  # a node whose images are about its parent's origin
    WANTED = -2

# A cell this much smaller than its coordinates keeps 8 of float32's 24 bits.
cdef float BLUR = 1.0 / 65536


cdef struct Tally:  # per centre, its number of points and their greatest key
    int[LANES] sizes
    float[LANES] keys


cdef class Filler:
    """Copies the rows `order` of `images` into the arrays of a `BucketTree`.

    Each of `half_norms` is a squared norm times `half`. They may be empty, and
    `run_boxes` None.
    """

    cdef float[:, ::1] images
    cdef row_t[::1] order
    cdef float[:, :, ::1] blocks, run_boxes
    cdef float[::1] half_norms
    cdef float half

    def __init__(self, images, order, blocks, run_boxes, half_norms, half):
        self.images, self.order, self.blocks = images, order, blocks
        self.run_boxes, self.half_norms, self.half = run_boxes, half_norms, half

    cdef void fill_block(self, Py_ssize_t number) noexcept nogil:
        cdef Py_ssize_t i, c, start = number * LANES, width = self.images.shape[1]
        cdef int n = min(self.order.shape[0] - start, <Py_ssize_t>LANES)
        cdef float* block = &self.blocks[number, 0, 0]
        cdef const float* rows[LANES]
        cdef float[LANES] squares
        for i in range(LANES):
            rows[i] = &self.images[self.order[start + min(i, n - 1)], 0]
        for c in range(width):
            for i in range(LANES):
                block[c * LANES + i] = rows[i][c]
        for i in range(n, LANES):
            for c in range(width):
                block[c * LANES + i] = 0
        if self.run_boxes is not None:
            box_block(block, width, n, &self.run_boxes[2 * number, 0, 0])
        if self.half_norms.shape[0]:
            memset(squares, 0, sizeof(squares))
            for c in range(width):
                for i in range(LANES):
                    squares[i] += block[c * LANES + i] * block[c * LANES + i]
            for i in range(LANES):
                self.half_norms[start + i] = squares[i] * self.half

    def fill(self, places):
        """Fill the blocks of a slice of the places, widened to whole blocks."""
        cdef Py_ssize_t number, start = places.start, stop = places.stop
        with nogil:
            for number in range(start // LANES, (stop + LANES - 1) // LANES):
                self.fill_block(number)


cdef class Grower:
    """Grows one subtree. With an `imager`, blurred nodes get origins of their own.

    It fills the blocks that lie whole in the subtree, while their rows are in cache.
    One that divides only the root may be given `share_out`, which works as `in_bulk`.
    """

    cdef public object share_out
    cdef Kernel kernel
    cdef Builder builder
    cdef const Filters* filters
    cdef Shape shape
    cdef bint euclidean
    cdef Imager imager
    cdef Filler filler
    cdef int bucket
    cdef bint has_runs
    cdef vector[int] origin_of
    cdef vector[double] origins  # each a centre and a scale
    cdef float[:, ::1] images
    cdef row_t[::1] order
    cdef vector[Node] nodes
    cdef vector[float] splits
    cdef vector[row_t] spare
    cdef vector[uint8_t] lanes

    def __init__(self, kernel, sketch, Filler filler, bucket, imager, has_runs):
        self.filler, self.images, self.order = filler, filler.images, filler.order
        self.kernel, self.builder = kernel, Builder(kernel, len(self.order), False)
        self.filters, self.shape = active().filters(sketch.norm), sketch.shape
        self.euclidean = sketch.norm == L2
        self.bucket, self.imager, self.has_runs = bucket, imager, has_runs

    cdef int choose_centers(self, Node node, int count, float* split) except -1 nogil:
        """Write greedy centres of a sample to `split`, and return their number.

        A sample is cheap, and it follows the mass of the cell rather than its
        outliers, which keeps the tree shallow whatever the spread.
        """
        cdef Py_ssize_t i, c, size = node.stop - node.start, width = self.shape.width
        cdef Py_ssize_t n = min(size, SAMPLE_PER_CENTER * count), low, high
        cdef uint64_t seed = (<uint64_t>node.start << 8) + node.depth  # on any thread
        cdef row_t row
        for i in range(n):
            low, high = i * size // n, (i + 1) * size // n
            low += random_below(&seed, high - low)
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

    cdef void assign(
        self, Node node, Py_ssize_t first, const float* split, int count, Tally* tally
    ) noexcept nogil:
        """Find the nearest centre of the points of `node`, part of one from `first`."""
        cdef float key
        cdef int i, lane
        cdef Py_ssize_t c, span = min(self.shape.width, 128)
        cdef int ahead = LINES_AHEAD // ((span + 15) // 16)
        memset(tally, 0, sizeof(Tally))
        for i in range(node.start, node.stop):
            if i + ahead < node.stop:
                for c in range(0, span, 16):
                    prefetch(&self.images[self.order[i + ahead], c])
            lane = self.filters.nearest(
                &self.shape, &self.images[self.order[i], 0], split, &key
            )
            lane = min(lane, count - 1)  # whatever the image holds
            self.lanes[i - first] = lane
            tally.sizes[lane] += 1
            tally.keys[lane] = max(tally.keys[lane], key)

    def _assign_part(self, int count, part):
        """Do that for a part of the root, and return the tally's bytes."""
        cdef Node node = Node(part.start, part.stop, 0, 0, 0, 0)
        cdef Tally tally
        with nogil:
            self.assign(node, 0, self.splits.data(), count, &tally)
        return (<const char*>&tally)[: sizeof(Tally)]

    cdef int assign_on_threads(self, int count, Tally* total) except -1:
        cdef Tally tally
        cdef int lane
        memset(total, 0, sizeof(Tally))
        for found in self.share_out(partial(self._assign_part, count), len(self.order)):
            memcpy(&tally, <const char*>found, sizeof(Tally))
            for lane in range(LANES):
                total.sizes[lane] += tally.sizes[lane]
                total.keys[lane] = max(total.keys[lane], tally.keys[lane])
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

    cdef int divide(self, int number) except -1 nogil:
        """Split a node, and tell whether that worked."""
        cdef Node node = self.nodes[number]
        cdef int size = node.stop - node.start, at = node.start, i, lane
        cdef int[LANES] cursors
        cdef Tally tally
        cdef int* sizes = tally.sizes
        cdef float radius
        cdef size_t offset = self.splits.size(), room = split_size(self.shape.width)
        if size <= self.bucket or node.depth == MAX_DEPTH:
            return False
        self.splits.resize(offset + room)
        cdef float* split = &self.splits[offset]
        cdef int count = self.choose_centers(
            node, min(<Py_ssize_t>size * 2 // self.bucket + 1, <int>LANES), split
        )
        if self.share_out is None:
            self.assign(node, node.start, split, count, &tally)
        else:
            with gil:
                self.assign_on_threads(count, &tally)
        tick(self.kernel, size)
        for lane in range(LANES):
            radius = sqrt(tally.keys[lane]) if self.euclidean else tally.keys[lane]
            split[self.shape.width * LANES + lane] = radius * (1 + 2 * self.shape.slack)
            if sizes[lane] == size:
                self.splits.resize(offset)
                return False
        if self.euclidean:
            self.measure_gaps(split, count)
        self.nodes[number].first_child = self.nodes.size()
        self.nodes[number].n_children, self.nodes[number].split = count, offset // room
        for lane in range(count):
            self.nodes.push_back(Node(at, at + sizes[lane], 0, 0, 0, node.depth + 1))
            cursors[lane], at = at - node.start, at + sizes[lane]
            self.origin_of.push_back(INHERITED)
            if self.imager is not None and sizes[lane] > 2 * ORIGIN_SAMPLE:
                if self.is_blurred(split, lane):
                    self.origin_of[self.origin_of.size() - 1] = WANTED
        for i in range(size):
            self.spare[cursors[self.lanes[i]]] = self.order[node.start + i]
            cursors[self.lanes[i]] += 1
        memcpy(&self.order[node.start], self.spare.data(), size * sizeof(row_t))
        return True

    cdef int move_origin(self, int number) except -1 nogil:
        """Give a node's points new images, about one of them and at their own scale."""
        cdef Node node = self.nodes[number]
        cdef Py_ssize_t i, c, width = self.shape.width, size = node.stop - node.start
        cdef Py_ssize_t at = self.origins.size()
        cdef double[ORIGIN_SAMPLE] sizes
        cdef int exponent = 0
        self.origins.resize(at + 2 * width + 1)
        cdef double* origin = &self.origins[at]
        cdef double* offsets = origin + width + 1
        self.imager.read(self.order[node.start + size // 2], origin)
        for i in range(ORIGIN_SAMPLE):
            self.imager.offsets(
                self.order[node.start + i * size // ORIGIN_SAMPLE], origin, 1, offsets
            )
            sizes[i] = 0
            for c in range(width):
                sizes[i] = max(sizes[i], fabs(offsets[c]))
        nth_element(&sizes[0], &sizes[ORIGIN_SAMPLE // 2], &sizes[0] + ORIGIN_SAMPLE)
        frexp(sizes[ORIGIN_SAMPLE // 2], &exponent)
        origin[width] = ldexp(1, -max(exponent, -1000))
        for i in range(node.start, node.stop):
            self.imager.image(
                self.order[i], origin, origin[width], &self.images[self.order[i], 0]
            )
        self.origins.resize(at + width + 1)
        self.origin_of[number] = at // (width + 1)
        return 0

    cdef bint is_blurred(self, const float* split, int lane) noexcept nogil:
        """Tell whether float32 has too few digits left for the inside of a cell."""
        cdef Py_ssize_t c, width = self.shape.width
        cdef float size = 0, radius = split[width * LANES + lane]
        for c in range(width):
            size = max(size, fabs(split[c * LANES + lane]))
        return radius < BLUR * max(size, BLUR) or size * BLUR * BLUR > 4096

    def grow(self, int start, int stop, int depth, int origin, int last_depth):
        """Cut ``order[start:stop]``, down to buckets or to nodes of `last_depth`.

        Return the nodes, the splits, each node's origin and the origins. The first
        node's `origin` is INHERITED or WANTED, as is that of those at `last_depth`.
        """
        cdef vector[int] stack = [0]
        cdef int number, child, block = (start + LANES - 1) // LANES
        cdef Node node
        self.spare.resize(stop - start)
        self.lanes.resize(stop - start)
        self.nodes.push_back(Node(start, stop, 0, 0, 0, depth))
        self.origin_of.push_back(origin)
        with nogil:
            while not stack.empty():
                number = stack.back()
                stack.pop_back()
                if self.nodes[number].depth == last_depth:
                    continue
                if self.origin_of[number] == WANTED:
                    self.move_origin(number)
                self.divide(number)
                node = self.nodes[number]
                for child in range(node.n_children - 1, -1, -1):
                    stack.push_back(node.first_child + child)
                if node.n_children:
                    continue
                self.kernel.steps += node.stop - node.start
                if self.has_runs and node.stop > node.start:
                    arrange_runs[row_t](
                        &self.images[0, 0],
                        self.shape.width,
                        &self.order[0],
                        node.start,
                        node.stop,
                    )
                while block < node.stop // LANES:  # buckets come in order
                    self.filler.fill_block(block)
                    block += 1
        return (
            _array(self.nodes.data(), 6 * self.nodes.size(), np.int32).reshape(-1, 6),
            _array(self.splits.data(), self.splits.size(), np.float32),
            _array(self.origin_of.data(), self.origin_of.size(), np.int32),
            _array(self.origins.data(), self.origins.size(), np.float64),
        )


cdef _array(const void* data, size_t size, dtype):
    result = np.empty(size, dtype=dtype)
    cdef unsigned char[::1] out = result.view(np.uint8)
    if size:
        memcpy(&out[0], data, out.shape[0])
    return result


def arrange(const float[:, ::1] images, Py_ssize_t[::1] order, const int[::1] homes):
    """Order each stretch of rows with one home as the points of a bucket are."""
    cdef Py_ssize_t start = 0, stop, n = order.shape[0]
    with nogil:
        for stop in range(1, n + 1):
            if stop == n or homes[order[stop]] != homes[order[start]]:
                arrange_runs[Py_ssize_t](
                    &images[0, 0], images.shape[1], &order[0], start, stop
                )
                start = stop


def box_runs(const float[:, :, ::1] blocks, Py_ssize_t n, float[:, :, ::1] run_boxes):
    """Write the corners of each run of eight, among the first `n` points."""
    cdef Py_ssize_t i
    with nogil:
        for i in range((n + LANES - 1) // LANES):
            box_block(
                &blocks[i, 0, 0],
                blocks.shape[1],
                min(n - i * LANES, <Py_ssize_t>LANES),
                &run_boxes[2 * i, 0, 0],
            )


def box_cells(
    const int[:, ::1] nodes,
    const int[::1] origin_of,
    const float[:, :, ::1] blocks,
    const float[:, :, ::1] run_boxes,
    float[:, :, :, ::1] out,
):
    """Write each inner node's children's boxes. One with an origin fills all space."""
    cdef Py_ssize_t number, lane, c, i
    cdef const Node* tree = <const Node*>&nodes[0, 0]
    cdef Node node, child
    cdef float low, high, x
    with nogil:
        for number in range(nodes.shape[0] - 1, -1, -1):
            node = tree[number]
            for lane in range(node.n_children):
                child = tree[node.first_child + lane]
                for c in range(blocks.shape[1]):
                    low, high, i = FLT_MAX, -FLT_MAX, child.start
                    while not child.n_children and i < child.stop:
                        if i % 8 == 0 and i + 8 <= child.stop:
                            low = min(low, run_boxes[i // 8, 0, c])
                            high, i = max(high, run_boxes[i // 8, 1, c]), i + 8
                        else:
                            x = blocks[i // LANES, c, i % LANES]
                            low, high, i = min(low, x), max(high, x), i + 1
                    for i in range(child.n_children):
                        low = min(low, out[child.split, 0, c, i])
                        high = max(high, out[child.split, 1, c, i])
                    if origin_of[node.first_child + lane] != INHERITED:
                        low, high = -FLT_MAX, FLT_MAX
                    out[node.split, 0, c, lane], out[node.split, 1, c, lane] = low, high
