"""Search in a sketch: down the tree of buckets, or across all blocks."""

import numpy as np

from libc.float cimport FLT_MAX
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy
from libcpp.vector cimport vector

from sknet._spaces._kernel cimport row_t, tick
from sknet._simd._dispatch cimport (
    L2,
    LANES,
    LINF,
    LP,
    PANEL,
    RUN,
    STRIP,
    active,
    lowest_bit,
    prefetch,
    split_size,
)
from sknet._search._collectors cimport Collector, excludes

cdef enum:
    START, STOP, FIRST_CHILD, N_CHILDREN, SPLIT  # the columns of `nodes`

cdef enum:
    GROUP = 32 * PANEL  # queries that share one pass over the blocks
    BACKLOG = 2 * STRIP


cdef class BucketSearch:
    """Answers the queries whose sketches are `images`."""

    def __init__(self, buckets, Collector collector, images, key_ranges):
        self.collector, self.images = collector, images
        self.norm, self.shape = buckets.sketch.norm, buckets.sketch.shape
        self.filters = active().filters(self.norm)
        self.blocks, self.splits = buckets.blocks.reshape(-1), buckets.splits
        self.nodes, self.order = buckets.nodes, buckets.order
        self.half_norms, self.key_ranges = buckets.half_norms, key_ranges
        self.scale = buckets.sketch.scale
        self.relative, self.absolute, self.largest = buckets.sketch.errors()

    cdef double error(self, const float* image) noexcept nogil:
        """Bound the rounding in a query's image plus that in a point's beside it."""
        cdef double size = 0, x
        cdef Py_ssize_t c
        for c in range(self.shape.width):
            x = fabs(image[c])
            if self.norm == LINF:
                size = max(size, x)
            else:
                size += x * x if self.norm == L2 else x
        size = sqrt(size) if self.norm == L2 else size
        if size >= self.largest:
            return INFINITY
        return 2.01 * (self.relative * size + self.absolute)

    cdef float limit(self, double bound, double error) noexcept nogil:
        """Return how far from the query's image a point within `bound` can be."""
        cdef double reach = self.collector.kernel.reach(max(bound, 0.0)) * self.scale
        reach = (reach * (1 + 2 * self.relative) + error) * (1 + 2 * self.shape.slack)
        return reach if reach < 1e18 else FLT_MAX

    cdef float key(self, float limit) noexcept nogil:
        return limit * limit if self.norm == L2 and limit < FLT_MAX else limit

    def locate(self, int[::1] homes, int[::1] families):
        """Write where in the order each query's bucket starts, and its parent."""
        cdef Py_ssize_t i, room = split_size(self.shape.width)
        cdef const int* node
        cdef float key
        cdef int lane
        with nogil:
            for i in range(homes.shape[0]):
                node = &self.nodes[0, 0]
                while node[N_CHILDREN]:
                    lane = self.filters.nearest(
                        &self.shape,
                        &self.images[i, 0],
                        &self.splits[node[SPLIT] * room],
                        &key,
                    )
                    families[i] = node[SPLIT]
                    lane = min(lane, node[N_CHILDREN] - 1)  # whatever the image holds
                    node = &self.nodes[node[FIRST_CHILD] + lane, 0]
                homes[i] = node[START]
                tick(self.collector.kernel, 4)

    def descend(self, const Py_ssize_t[::1] todo, double budget, double visit_cost):
        """Search the tree per query. Return those that ran past `budget` blocks."""
        cdef Py_ssize_t i, n = todo.shape[0], soon
        failed = np.zeros(n, dtype=np.uint8)
        cdef unsigned char[::1] out = failed
        with nogil:
            for i in range(n):
                soon = todo[min(i + 2, n - 1)]
                prefetch(&self.images[soon, 0])
                self.collector.expect(soon)
                out[i] = not self.alone(todo[i], INFINITY, budget, visit_cost)
        return np.asarray(todo)[failed.view(bool)]

    cdef int alone(
        self, Py_ssize_t query, double known, double budget, double visit_cost
    ) except -1 nogil:
        """Answer one query, whose bound is at most `known`. Tell if that worked."""
        if not self.collector.open(0, query):
            return True
        self.collector.slots[0].bound = min(self.collector.slots[0].bound, known)
        if not self.walk(&self.images[query, 0], budget, visit_cost):
            return False
        self.collector.close(0)
        return True

    cdef int walk(
        self, const float* image, double budget, double visit_cost
    ) except -1 nogil:
        """Go depth first, to the child with the least bound. Tell if it finished."""
        cdef double error = self.error(image), shrink = self.collector.shrink
        cdef double bound = self.collector.slots[0].bound
        cdef float limit = self.limit(bound * shrink, error), floor = 0
        cdef Py_ssize_t room = split_size(self.shape.width), n_blocks = 0, n_visits = 0
        cdef Frame* frames = self.frames
        cdef int depth = -1, number = 0, lane
        cdef const int* node
        while n_blocks + n_visits * visit_cost <= budget:
            node, n_visits = &self.nodes[number, 0], n_visits + 1
            if self.collector.keyed and excludes(
                self.collector,
                0,
                self.key_ranges[number, 0],
                self.key_ranges[number, 1],
            ):
                pass
            elif node[N_CHILDREN]:
                depth, n_blocks = depth + 1, n_blocks + 1
                frames[depth].floor = floor
                frames[depth].first_child = node[FIRST_CHILD]
                self.filters.bound(
                    &self.shape,
                    image,
                    &self.splits[node[SPLIT] * room],
                    node[N_CHILDREN],
                    frames[depth].bounds,
                )
            else:
                # A scan would have to measure the same rows, so they buy time.
                budget -= self.collector.kernel.n_calls / 4.0
                self.search_bucket(image, error, node[START], node[STOP])
                budget += self.collector.kernel.n_calls / 4.0
                n_blocks += (node[STOP] + LANES - 1) // LANES - node[START] // LANES
                if self.collector.slots[0].bound != bound:
                    bound = self.collector.slots[0].bound
                    limit = self.limit(bound * shrink, error)
            while depth >= 0:
                if frames[depth].floor <= limit:
                    lane = self.filters.pop(frames[depth].bounds, limit, &floor)
                    if lane >= 0:
                        break
                depth -= 1
            if depth < 0:
                break
            number = frames[depth].first_child + lane
            floor = max(floor, frames[depth].floor)
        self.n_blocks += n_blocks
        self.n_visits += n_visits
        tick(self.collector.kernel, n_blocks)
        return depth < 0

    cdef int search_bucket(
        self, const float* image, double error, Py_ssize_t start, Py_ssize_t stop
    ) except -1 nogil:
        """Measure the points that pass the filter, nearest in the sketch first."""
        cdef uint32_t[RUN + LANES] entries
        cdef row_t[RUN] rows
        cdef int n, done, size, most
        cdef uint32_t ceiling
        cdef float key
        while start < stop:
            key = self.key(self.limit(self.collector.slots[0].bound, error))
            n = self.filters.select(
                &self.shape,
                image,
                &self.blocks[0],
                start,
                min(stop, start + RUN),
                key,
                self.collector.narrows,
                entries,
            )
            done = 0
            while done < n:
                memcpy(&ceiling, &key, 4)  # floats >= 0 are ordered as their bits are
                ceiling |= RUN - 1
                most = max(self.collector.slots[0].hunger, self.collector.kernel.batch)
                most, size = min(most, n - done), 0
                while size < most and entries[done + size] <= ceiling:
                    rows[size] = self.order[start + (entries[done + size] & (RUN - 1))]
                    size += 1
                if size == 0:
                    break
                self.collector.consider(0, rows, size)
                done += size
                if done < n:
                    key = self.key(self.limit(self.collector.slots[0].bound, error))
            start += RUN
        return 0

    def sweep(self, const Py_ssize_t[::1] todo, const int[::1] homes):
        """Screen all blocks against a group of queries at a time."""
        cdef Py_ssize_t i, n = 0
        cdef Py_ssize_t[GROUP] group
        with nogil:
            for i in range(todo.shape[0]):
                if self.collector.open(n, todo[i]):
                    group[n], n = todo[i], n + 1
                if n == GROUP or n and i == todo.shape[0] - 1:
                    self.sweep_group(group, n, homes[group[n // 2]] // STRIP)
                    n = 0

    cdef float score_limit(self, int slot, double error, double square) noexcept nogil:
        """Return the limit for `screen`; `square` is the image's squared norm."""
        cdef double bound = self.collector.slots[slot].bound * self.collector.shrink
        cdef float limit = self.limit(bound, error)
        if self.norm != L2 or limit == FLT_MAX:
            return limit
        # |q - x|^2 / 2 = |q|^2 / 2 + (|x|^2 / 2 - q.x). Both norms are shrunk by
        # more than the rounding of the whole sum.
        return (<double>limit * limit - square * (1 - 2 * self.shape.slack)) / 2

    cdef int sweep_group(
        self, const Py_ssize_t* group, int n, Py_ssize_t home
    ) except -1 nogil:
        """Start at strip `home` and work outwards, so that bounds fall early."""
        cdef Py_ssize_t width = self.shape.width, size = self.order.shape[0]
        cdef Py_ssize_t n_strips = (size + STRIP - 1) // STRIP, step, at, c
        cdef int q, n_panels = (n + PANEL - 1) // PANEL
        cdef vector[float] panels
        cdef vector[row_t] backlog
        cdef double[GROUP] errors, squares
        cdef float[GROUP] limits
        cdef uint64_t[GROUP] masks
        cdef int[GROUP] waiting
        cdef uint64_t mask, valid
        cdef float x
        panels.resize(n_panels * PANEL * width)
        backlog.resize(n * BACKLOG)
        for q in range(n, n_panels * PANEL):
            limits[q] = -FLT_MAX
        for q in range(n):
            squares[q] = waiting[q] = 0
            for c in range(width):
                x = self.images[group[q], c]
                squares[q] += <double>x * x
                at = (q - q % PANEL) * width + c * PANEL + q % PANEL
                at = q * width + c if self.norm == LP else at
                panels[at] = -x if self.norm == L2 else x
            errors[q] = self.error(&self.images[group[q], 0])
            limits[q] = self.score_limit(q, errors[q], squares[q])
        for step in range(n_strips):
            at = home + (step + 1) // 2 * (1 if step % 2 else -1)
            at = (at + n_strips) % n_strips * STRIP
            valid = ~0ULL >> max(at + STRIP - size, 0)
            self.filters.screen(
                &self.shape,
                panels.data(),
                n_panels,
                &self.blocks[at * width],
                &self.half_norms[at] if self.norm == L2 else NULL,
                limits,
                masks,
            )
            for q in range(n):
                mask = masks[q] & valid
                if not mask:
                    continue
                while mask:
                    c = at + lowest_bit(mask)
                    backlog[q * BACKLOG + waiting[q]] = self.order[c]
                    mask, waiting[q] = mask & (mask - 1), waiting[q] + 1
                if waiting[q] >= min(self.collector.kernel.batch, <int>STRIP):
                    self.collector.consider(q, &backlog[q * BACKLOG], waiting[q])
                    limits[q] = self.score_limit(q, errors[q], squares[q])
                    waiting[q] = 0
            tick(self.collector.kernel, n)
        for q in range(n):
            self.collector.consider(q, &backlog[q * BACKLOG], waiting[q])
            self.collector.close(q)
        return 0
