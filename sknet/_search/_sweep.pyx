"""Search through a filter: all its blocks against a group of queries at a time."""

from libc.float cimport FLT_MAX
from libcpp.algorithm cimport nth_element
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from sknet._search._collectors cimport Collector
from sknet._simd._dispatch cimport PANEL, Pass
from sknet._spaces._filter cimport Filter
from sknet._spaces._kernel cimport row_t, tick

ctypedef pair[float, row_t] Lead  # a key and its row

cdef enum:
    PATIENCE = 12  # leads that wait beside twice the k nearest
    BATCH = 32  # leads that wait where the bound cannot fall


cdef class Sweep:
    """Rows that pass wait as leads, so that the most promising are measured first.

    Those often tighten the bound so far that the others need no measuring.
    """

    cdef Filter filter
    cdef Collector collector
    cdef Py_ssize_t capacity
    cdef vector[Py_ssize_t] queries
    cdef vector[float] limits, no_limits
    cdef vector[Lead] leads
    cdef vector[int] waiting
    cdef vector[row_t] rows

    def __init__(self, Filter filter, Collector collector):
        self.filter, self.collector = filter, collector
        self.capacity = 2 * collector.k + PATIENCE if collector.narrows else BATCH
        self.capacity = max(self.capacity, <Py_ssize_t>collector.kernel.batch)
        self.rows.resize(self.capacity)
        self.no_limits.resize(filter.block, -FLT_MAX)

    cdef int start(self, Py_ssize_t n_slots) except -1 nogil:
        self.queries.clear()
        self.limits.assign(n_slots + self.filter.block + PANEL, -FLT_MAX)
        self.leads.resize(n_slots * self.capacity)
        self.waiting.assign(n_slots, 0)
        return 0

    cdef int enter(self, Py_ssize_t query) except -1 nogil:
        if self.collector.open(self.queries.size(), query):
            self.queries.push_back(query)
            self.refresh(self.queries.size() - 1)
        return 0

    cdef inline void refresh(self, int slot) noexcept nogil:
        cdef double bound = self.collector.slots[slot].bound * self.collector.shrink
        self.limits[slot] = self.filter.limit(self.queries[slot], bound)

    cdef inline int note(self, int slot, float key, Py_ssize_t place) except -1 nogil:
        if key <= self.limits[slot]:
            self.leads[slot * self.capacity + self.waiting[slot]] = Lead(
                key, self.filter.order[place]
            )
            self.waiting[slot] += 1
            if self.waiting[slot] == self.capacity:
                self.follow(slot)
        return 0

    cdef int follow(self, int slot) except -1 nogil:
        """Measure the best leads, and then those of the rest that still pass."""
        cdef Lead* leads = &self.leads[slot * self.capacity]
        cdef Py_ssize_t i, kept, n = self.waiting[slot]
        cdef Py_ssize_t some = max(self.collector.slots[slot].hunger, n // 3, 1)
        self.waiting[slot] = 0
        while n:
            some = min(max(some, <Py_ssize_t>self.collector.kernel.batch), n)
            if some < n:
                nth_element(leads, leads + some, leads + n)
            for i in range(some):
                self.rows[i] = leads[i].second
            self.collector.consider(slot, self.rows.data(), some)
            self.refresh(slot)
            kept = 0
            for i in range(some, n):
                leads[kept] = leads[i]
                kept += leads[i].first <= self.limits[slot]
            n = kept
        return 0

    cdef int finish(self, int first, int stop) except -1 nogil:
        cdef int slot
        for slot in range(first, stop):
            self.follow(slot)
            self.collector.close(slot)
        return 0

    def run(self, const Py_ssize_t[::1] todo):
        """Start each group at its home and work outwards, so that bounds fall early."""
        cdef Py_ssize_t size = self.filter.order.shape[0], block = self.filter.block
        cdef Py_ssize_t i = 0, j, n, step, home, at, n_blocks = (size - 1) // block + 1
        cdef Py_ssize_t count
        cdef const Pass* found
        with nogil:
            while i < todo.shape[0]:
                self.start(min(self.filter.group, todo.shape[0]))
                n = 0
                while i < todo.shape[0] and n < self.filter.group:
                    self.enter(todo[i])
                    i, n = i + 1, self.queries.size()
                if n == 0:
                    break
                self.filter.load(self.queries.data(), n)
                home = self.filter.home(self.queries[n // 2]) // block
                for step in range(n_blocks):
                    at = home + (step + 1) // 2 * (1 if step % 2 else -1)
                    at = (at + n_blocks) % n_blocks * block
                    count = self.filter.screen(at, &self.limits[0], &self.no_limits[0])
                    for j in range(count):
                        found = &self.filter.passes[j]
                        if found.slot < n and found.place < size:
                            self.note(found.slot, found.key, found.place)
                    tick(self.collector.kernel, n)
                self.finish(0, n)

    def join(self):
        """Answer all of the filter's own rows. Each pair is screened once, for both."""
        cdef Py_ssize_t size = self.filter.order.shape[0], block = self.filter.block
        cdef Py_ssize_t group = self.filter.group, first, j, n, at, step, own
        cdef const float* limits
        cdef Py_ssize_t n_groups = (size - 1) // group + 1
        cdef Py_ssize_t count
        cdef const Pass* found
        with nogil:
            self.start(size)
            limits = self.limits.data()
            for j in range(size):
                self.enter(self.filter.order[j])
            # Each group meets itself first, where an ordered filter has its near rows.
            for step in range(2 * n_groups):
                first, own = step % n_groups * group, step < n_groups
                n = min(group, size - first)
                self.filter.load(&self.queries[first], n)
                at = (first if own else first + n) // block * block
                while at < (first + n if own else size):
                    count = self.filter.screen(at, &limits[first], &limits[at])
                    for j in range(count):
                        found = &self.filter.passes[j]
                        if found.slot >= n or not first <= found.place < size:
                            continue
                        if (found.place < first + n) == own:
                            self.note(first + found.slot, found.key, found.place)
                            if not own:
                                self.note(found.place, found.key, first + found.slot)
                    tick(self.collector.kernel, n)
                    at += block
                if not own:
                    self.finish(first, first + n)
