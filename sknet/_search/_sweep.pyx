"""Search through a filter: all its blocks against a group of queries at a time."""

from libc.float cimport FLT_MAX
from libc.string cimport memcpy
from libcpp.vector cimport vector

from sknet._simd._dispatch cimport PANEL, TOGETHER, Pass
from sknet._spaces._compiled cimport Filter, Sink, row_t, tick


cdef extern from "hits.h" namespace "sknet" nogil:
    ctypedef struct Lead:
        float key
        row_t row

    void select_leads(Lead*, size_t, size_t)
    void sort_leads(Lead*, size_t)
    float cut_leads(const Lead*, int, int, int)
    int best_leads_last(Lead*, int, int, Lead*)
    size_t keep_leads(Lead*, const Lead*, size_t, float)


cdef enum:
    PATIENCE = 12  # leads that wait beside a multiple of the k nearest
    BATCH = 32  # leads that wait where the bound cannot fall
    SORTED_LEADS = 16  # up to this k, leads are kept in order as they come


cdef class Sweep(Sink):
    """Rows that pass wait as leads, so that the most promising are measured first.

    Those often tighten the bound so far that the others need no measuring. Under a
    two-sided filter the k least keys do that by themselves, and rows wait to the end.
    If those are many and large, they are then measured `chunk` rows at a time.
    """

    cdef Filter filter
    cdef Collector collector
    cdef Py_ssize_t capacity, k, chunk
    cdef Py_ssize_t first, stop  # the slots of the filter's group
    cdef bint is_sorted, joins, is_own_group
    cdef vector[Py_ssize_t] queries
    cdef vector[float] slot_limits, no_limits
    cdef vector[Lead] leads, spare
    cdef vector[int] waiting, doubtful
    cdef vector[row_t] rows

    def __init__(self, Filter filter, Collector collector, Py_ssize_t chunk):
        self.filter, self.collector, self.chunk = filter, collector, chunk
        self.k = collector.k if filter.two_sided else 0
        self.is_sorted = 0 < self.k <= SORTED_LEADS and filter.crowd == 1
        self.capacity = (3 * filter.crowd + 1) // 2 * collector.k + PATIENCE
        self.capacity = self.capacity if collector.narrows else BATCH
        self.capacity = max(self.capacity, <Py_ssize_t>collector.kernel.batch)
        self.rows.resize(self.capacity)
        self.spare.resize(self.capacity + filter.block)
        self.no_limits.resize(filter.block if filter.symmetric else 0, -FLT_MAX)

    cdef int start(self, Py_ssize_t n_slots) except -1 nogil:
        self.queries.clear()
        self.slot_limits.assign(n_slots + self.no_limits.size() + PANEL, -FLT_MAX)
        self.leads.resize(n_slots * self.capacity)
        self.waiting.assign(n_slots, 0)
        self.limits, self.row_limits = self.slot_limits.data(), self.no_limits.data()
        return 0

    cdef int enter(self, Py_ssize_t query) except -1 nogil:
        cdef int slot = self.queries.size()
        if self.collector.open(slot, query):
            self.queries.push_back(query)
            self.slot_limits[slot] = FLT_MAX
            self.refresh(slot)
        if self.k and self.filter.crowd == 1:  # the keys give limits
            self.collector.loosen()
        return 0

    cdef inline void refresh(self, int slot) noexcept nogil:
        cdef double bound = self.collector.slots[slot].bound * self.collector.shrink
        self.lower(slot, self.filter.limit(self.queries[slot], bound))

    cdef inline void lower(self, int slot, float limit) noexcept nogil:
        self.slot_limits[slot] = min(self.slot_limits[slot], limit)

    cdef inline float beyond(self, int slot, Lead lead) noexcept nogil:
        return self.filter.beyond(self.queries[slot], lead.row, lead.key)

    cdef int take(self, int slot, Py_ssize_t place, float key) except -1 nogil:
        if not self.joins:
            return self.note(slot, key, place)
        if place >= self.first and (place < self.stop) == self.is_own_group:
            self.note(self.first + slot, key, place)
            if not self.is_own_group:
                self.note(place, key, self.first + slot)
        return 0

    cdef bint take_run(self, const Pass* passes, Py_ssize_t n) noexcept nogil:
        """Set the limit by the best of them and of the leads, with few branches."""
        cdef int slot = self.first + passes.slot
        cdef Py_ssize_t i, k = self.k, waiting = self.waiting[slot]
        if not k or self.collector.keyed or self.filter.crowd > 1:
            return False
        if self.joins:  # beyond its own group, a pass is for both its rows
            if not self.is_own_group or passes.place < self.first:
                return False
            if passes[n - 1].place >= self.stop:
                return False
        cdef Lead* leads = &self.leads[slot * self.capacity]
        cdef bint fits = not self.is_sorted and waiting + n < self.capacity
        cdef Lead* pool = leads if fits else self.spare.data()
        for i in range(n):  # after the others, as `follow_together` wants rising rows
            pool[waiting + i] = Lead(passes[i].key, self.filter.order[passes[i].place])
        n += waiting
        if fits:
            self.waiting[slot] = n
            return True
        memcpy(pool, leads, waiting * sizeof(Lead))
        if n >= k:
            self.lower(slot, self.limit_of(slot, pool, n, k // 5 + 1))
        n = keep_leads(pool, pool, n, self.slot_limits[slot])
        if 4 * n > 3 * self.capacity:  # so many are in doubt that some must be measured
            return False
        if self.is_sorted:
            sort_leads(pool, n)
        memcpy(leads, pool, n * sizeof(Lead))
        self.waiting[slot] = n
        return True

    cdef int wants(self, int slot, Py_ssize_t place, double distance) except -1 nogil:
        self.follow(slot)
        cdef row_t row = self.filter.order[place]
        return is_hopeful(&self.collector.slots[slot], row, distance)

    cdef int note(self, int slot, float key, Py_ssize_t place) except -1 nogil:
        cdef Lead* leads = &self.leads[slot * self.capacity]
        cdef Py_ssize_t n = self.waiting[slot], at = n, k = self.k
        cdef row_t row = self.filter.order[place]
        if not key <= self.slot_limits[slot]:
            return 0
        if self.collector.keyed and excludes(
            self.collector, slot, self.collector.keys[row], self.collector.keys[row]
        ):
            return 0
        while self.is_sorted and at and leads[at - 1].key > key:
            leads[at], at = leads[at - 1], at - 1
        leads[at], n = Lead(key, row), n + 1
        if self.is_sorted and at < k and n >= k + k // 3:  # a limit is slow to work out
            self.lower(slot, self.beyond(slot, leads[k - 1]))
            while n > k and leads[n - 1].key > self.slot_limits[slot]:
                n -= 1
        self.waiting[slot] = n
        if n == self.capacity and 4 * self.thin(slot, k // 5 + 1) > 3 * self.capacity:
            self.follow(slot)
        return 0

    cdef float limit_of(
        self, int slot, const Lead* leads, Py_ssize_t n, Py_ssize_t spare
    ) noexcept nogil:
        """Return a key beyond which the best k + `spare` leads surely beat a row."""
        cdef Py_ssize_t i
        cdef float limit = -FLT_MAX, cut = cut_leads(leads, n, self.k, self.k + spare)
        if self.filter.crowd == 1:
            return self.beyond(slot, Lead(cut, leads[0].row))
        for i in range(n):
            if leads[i].key <= cut:
                limit = max(limit, self.beyond(slot, leads[i]))
        return limit

    cdef Py_ssize_t thin(self, int slot, Py_ssize_t spare) noexcept nogil:
        """Drop the leads that are beyond that key, and count the rest."""
        cdef Lead* leads = &self.leads[slot * self.capacity]
        cdef Py_ssize_t n = self.waiting[slot]
        if 0 < self.k < n and not self.is_sorted:
            self.lower(slot, self.limit_of(slot, leads, n, spare))
            self.waiting[slot] = keep_leads(leads, leads, n, self.slot_limits[slot])
        return self.waiting[slot]

    cdef int follow(self, int slot) except -1 nogil:
        """Measure the best leads, and then those of the rest that still pass."""
        cdef Lead* leads = &self.leads[slot * self.capacity]
        cdef Py_ssize_t i, n = self.waiting[slot]
        cdef Py_ssize_t some = max(self.collector.slots[slot].hunger, n // 6, 1)
        self.waiting[slot] = 0
        while n:
            some = min(max(some, <Py_ssize_t>self.collector.kernel.batch), n)
            if some < n and not self.is_sorted:
                select_leads(leads, some, n)
            for i in range(some):
                self.rows[i] = leads[i].row
            self.collector.consider(slot, self.rows.data(), some)
            self.refresh(slot)
            n = keep_leads(leads, leads + some, n - some, self.slot_limits[slot])
        return 0

    cdef int finish(self) except -1 nogil:
        cdef int slot
        for slot in range(self.first, self.stop):
            self.thin(slot, self.k // 32)
        if self.k and self.chunk and self.filter.crowd == 1:
            self.follow_together()
        for slot in range(self.first, self.stop):
            self.follow(slot)
            self.collector.close(slot)
        return 0

    cdef int follow_together(self) except -1 nogil:
        """Measure the group's best leads, so that each chunk is fetched once."""
        cdef Py_ssize_t slot, n, low = self.collector.kernel.n_right
        cdef Lead* leads
        self.doubtful.resize(self.stop)
        for slot in range(self.first, self.stop):
            leads, n = &self.leads[slot * self.capacity], self.waiting[slot]
            self.doubtful[slot] = best_leads_last(leads, n, self.k, self.spare.data())
        while low > 0:
            low -= self.chunk
            for slot in range(self.first, self.stop):
                leads = &self.leads[slot * self.capacity + self.waiting[slot] - 1]
                n = 0
                while n < self.waiting[slot] - self.doubtful[slot]:
                    if n % TOGETHER == 0 and (leads - n).row < low:
                        break
                    self.rows[n], n = (leads - n).row, n + 1
                self.waiting[slot] -= n
                self.collector.consider(slot, self.rows.data(), n)
        for slot in range(self.first, self.stop):
            self.refresh(slot)
            leads, n = &self.leads[slot * self.capacity], self.waiting[slot]
            self.waiting[slot] = keep_leads(leads, leads, n, self.slot_limits[slot])
        return 0

    def run(self, const row_t[::1] todo):
        """Start each group at its home and work outwards, so that bounds fall early."""
        cdef Py_ssize_t size = self.filter.order.shape[0], block = self.filter.block
        cdef Py_ssize_t i = 0, n, step, home, at, n_blocks = (size - 1) // block + 1
        self.joins = False
        with nogil:
            while i < todo.shape[0]:
                self.start(min(self.filter.group, todo.shape[0]))
                n = 0
                while i < todo.shape[0] and n < self.filter.group:
                    self.enter(todo[i])
                    i, n = i + 1, self.queries.size()
                if n == 0:
                    break
                self.first, self.stop = 0, n
                self.filter.load(self.queries.data(), n)
                home = self.filter.home(self.queries[n // 2]) // block
                for step in range(n_blocks):
                    at = home + (step + 1) // 2 * (1 if step % 2 else -1)
                    at = at if home else step
                    self.filter.screen((at + n_blocks) % n_blocks * block, self)
                    tick(self.collector.kernel, n)
                self.finish()

    def join(self):
        """Answer all of the filter's own rows. Each pair is screened once, for both."""
        cdef Py_ssize_t size = self.filter.order.shape[0], block = self.filter.block
        cdef Py_ssize_t group = self.filter.group, n_groups = (size - 1) // group + 1
        cdef Py_ssize_t at, step
        self.joins = True
        with nogil:
            self.start(size)
            for at in range(size):
                self.enter(self.filter.order[at])
            # Each group meets itself first, where an ordered filter has its near rows.
            for step in range(2 * n_groups):
                self.first, self.is_own_group = step % n_groups * group, step < n_groups
                self.stop = min(self.first + group, size)
                self.filter.load(&self.queries[self.first], self.stop - self.first)
                self.limits = &self.slot_limits[self.first]
                at = (self.first if self.is_own_group else self.stop) // block * block
                while at < (self.stop if self.is_own_group else size):
                    if not self.is_own_group:  # where each pair comes up twice
                        self.row_limits = &self.slot_limits[at]
                    self.filter.screen(at, self)
                    tick(self.collector.kernel, group)
                    at += block
                if not self.is_own_group:
                    self.finish()
