"""The builder: the exact greedy permutation (the paper's sections 3.1 and 3.3).

Points that are not yet picked lie in *cells*, each a ball around an *anchor*. Two
cells are *friends* while a pick in one could be the nearest pick of a point in the
other, so a pick looks at its own cell and that cell's friends alone. Cells only
lose points. Hence a new cell finds its friends among the *donors* of its points
and their friends, which replaces the paper's lists from "two phases ago".

A pick from a large cell founds a new cell with the points that it wins. A pick
from a small one leaves them in place, which saves most of the work on friends.

A clump far smaller than the current radius would be measured again at each scale
down to its own. It is *carved* into a cell, which *defers* distant picks until it
may hold the farthest point. This stands in for the paper's HST and keeps the order
exact; docs/paper.md gives the argument.
"""

import numpy as np

from libc.math cimport INFINITY, fabs
from libcpp.algorithm cimport nth_element

from .._spaces._kernel cimport at_least, between, length, measure, tick
from .._spaces._simd cimport prefetch

cdef enum:
    CLUMP_SIZE = 64  # smaller cells are not worth carving
    CLUMP_RATIO = 256  # a clump is this much smaller than the scale at hand
    LINKS_PER_POINT = 48  # past this, no cell is founded: friends would approach n^2


cdef class Builder:
    """Picks points farthest first; ties go to the lower row, and the earlier pick.

    Cells of up to `bucket` points are not split. Without `prunes`, each pick is
    measured against all points, which is exact for any distance. If the rows have
    been reordered, `labels` are their former numbers, which break ties.
    """

    def __init__(self, Kernel kernel, bucket, prunes, labels=None):
        self.labels, self.labelled = labels, labels is not None
        self.kernel, self.bucket = kernel, bucket
        self.prunes = prunes and kernel.prunable

    def begin(self, const row_t[::1] rows, const row_t[::1] chosen):
        """Start on `rows`, and pick those in `chosen` whatever their distance."""
        cdef Py_ssize_t i
        cdef Member copy
        with nogil:
            self.forcing = chosen.shape[0] > 1
            self.cell_of.resize(self.kernel.n_right if self.forcing else 0)
            self.start(&rows[0], rows.shape[0], chosen[0])
            for i in range(1, chosen.shape[0]):
                if self.cell_of[chosen[i]] >= 0:
                    self.insert(self.cell_of[chosen[i]], chosen[i])
                else:
                    copy = Member(chosen[i], ~self.cell_of[chosen[i]], 0, 0)
                    self.picks.push_back(copy)
            self.forcing = False

    def extend(self, Py_ssize_t n_picks, double radius):
        """Pick until there are `n_picks`, or all points are within `radius`."""
        with nogil:
            self.advance(n_picks, radius)
        return self.picks.size()

    def picked(self):
        """Return the picks' rows, nearest earlier picks and insertion radii."""
        return _columns(self.picks)

    def left(self):
        """Return the same for the other points."""
        cdef vector[Member] rest
        cdef size_t cell
        with nogil:
            for cell in range(self.cells.size()):
                self.catch_up(cell)
                rest.insert(
                    rest.end(), self.members[cell].begin(), self.members[cell].end()
                )
            rest.insert(rest.end(), self.copies.begin(), self.copies.end())
        return _columns(rest)

    cdef int start(self, const row_t* rows, Py_ssize_t n, row_t first) except -1 nogil:
        cdef Py_ssize_t i
        self.cells.clear()
        self.members.clear()
        self.friends.clear()
        self.deferred.clear()
        self.copies.clear()
        self.moved.clear()
        self.claims = priority_queue[Claim]()
        self.now, self.n_links, self.max_links = 0, 0, LINKS_PER_POINT * n
        self.picks.resize(1)
        self.picks[0] = Member(first, -1, INFINITY, 0)
        self.members.resize(1)
        self.members[0].reserve(n)
        for i in range(n):
            if rows[i] != first:
                self.members[0].push_back(Member(rows[i], 0, INFINITY, 0))
        self.update(0, 0, 0, True)
        self.members.clear()
        return self.found(first, self.moved)

    cdef int advance(self, Py_ssize_t n_picks, double radius) except -1 nogil:
        cdef int cell
        while <Py_ssize_t>self.picks.size() < n_picks:
            cell = self.farthest_cell()
            if cell < 0 or self.cells[cell].top <= radius:
                break
            self.insert(cell, self.cells[cell].farthest)
            self.kernel.steps += 1
        return 0

    cdef int farthest_cell(self) except -2 nogil:
        """Return the cell of the farthest point, or -1. Old claims are too high."""
        cdef Claim claim
        cdef int cell
        while not self.claims.empty():
            claim = self.claims.top()
            cell = claim.second.second
            if claim == _claim(&self.cells[cell], cell):
                if self.deferred[cell].empty():
                    return cell
                self.catch_up(cell)
            self.claims.pop()
            if self.cells[cell].span >= 0:
                self.claims.push(_claim(&self.cells[cell], cell))
        return -1

    cdef int insert(self, int home, row_t row) except -1 nogil:
        cdef size_t i = 0, before
        cdef int cell, number = self.picks.size()
        cdef double gap, scale
        cdef Member pick
        cdef bint founds
        self.catch_up(home)
        while i < self.members[home].size() and self.members[home][i].row != row:
            i += 1
        if i == self.members[home].size():  # a chosen row that proved to be a copy
            self.picks.push_back(Member(row, ~self.cell_of[row], 0, 0))
            return 0
        pick = self.members[home][i]
        self.picks.push_back(pick)
        self.find_nearby(home, pick)
        self.members[home].erase(self.members[home].begin() + i)
        scale = length(self.kernel, pick.distance)
        founds = self.prunes and self.n_links < self.max_links and (
            <Py_ssize_t>self.members[home].size() > self.bucket
            or self.cells[home].radius > 4 * scale
        )
        self.moved.clear()
        self.donors.clear()
        self.scanned.clear()
        for i in range(self.nearby.size()):
            cell, gap = self.nearby[i].target, self.nearby[i].length
            if cell != home and not _can_change(self.kernel, &self.cells[cell], gap):
                continue
            if cell != home and gap > 8 * self.cells[cell].radius:
                self.deferred[cell].push_back(Link(number, gap))
                _lower_top(self.kernel, &self.cells[cell], gap)
                continue
            self.catch_up(cell)
            before = self.moved.size()
            if self.update(cell, number, gap, founds) or cell == home:
                self.summarize(cell)
            if self.members[cell].size() >= CLUMP_SIZE:
                self.scanned.push_back(cell)
            if self.moved.size() > before:
                self.donors.push_back(cell)
        if not self.moved.empty():
            self.now += 1
            for i in range(self.nearby.size()):
                self.cells[self.nearby[i].target].known = self.nearby[i].length
                self.cells[self.nearby[i].target].known_at = self.now
            self.carve(self.befriend(self.found(row, self.moved), self.donors), scale)
        for i in range(self.scanned.size()):
            self.carve(self.scanned[i], scale)
        return tick(self.kernel, 8)

    cdef int find_nearby(self, int home, Member pick) except -1 nogil:
        """List the cells that `pick` may change, with its lengths to their anchors."""
        cdef size_t i
        cdef Link link
        cdef double gap
        self.drop_strangers(home)
        self.nearby.resize(1)
        self.nearby[0] = Link(home, pick.offset)
        for i in range(self.friends[home].size()):
            link = self.friends[home][i]
            # d(pick, friend) >= d(home, friend) - d(home, pick)
            gap = at_least(self.kernel, link.length, pick.offset)
            if _can_change(self.kernel, &self.cells[link.target], gap):
                self.nearby.push_back(link)
                prefetch(&self.members[link.target])
        self.measure_nearby(pick.row, 1)
        for i in range(1, self.nearby.size()):
            link = self.nearby[i]
            if _can_change(self.kernel, &self.cells[link.target], link.length):
                _expect(self.members[link.target])
        return 0

    cdef int measure_nearby(self, row_t row, size_t first) except -1 nogil:
        cdef size_t i, n = self.nearby.size() - first
        _make_room(self, n)
        for i in range(n):
            self.rows[i] = self.cells[self.nearby[first + i].target].anchor
        measure(self.kernel, row, self.rows.data(), n, self.values.data())
        for i in range(n):
            self.nearby[first + i].length = length(self.kernel, self.values[i])
        return 0

    cdef int update(self, int cell, int pick, double gap, bint founds) except -1 nogil:
        """Offer a cell's points to a pick `gap` from the anchor.

        Tell whether it won the cell's farthest point.
        """
        cdef vector[Member]* members = &self.members[cell]
        cdef Member* member = members.data()
        cdef Py_ssize_t i, n = 0, kept = 0, size = members.size()
        cdef double bound, keep = 1 - self.kernel.slack, lose = 2 * self.kernel.slack
        cdef double floor = -at_least(self.kernel, 0, 0) + lose * gap
        cdef bint squared = self.kernel.squared, changed = False
        cdef row_t farthest = self.cells[cell].farthest if pick else -1
        _make_room(self, size)
        cdef row_t* rows = self.rows.data()
        cdef int* positions = self.positions.data()
        cdef double* values = self.values.data()
        floor = floor if self.prunes else INFINITY
        for i in range(size):
            prefetch(&member[min(i + 48, size - 1)])
            # d(pick, x) >= |d(pick, anchor) - d(anchor, x)|
            bound = fabs(gap - member[i].offset) * keep - floor
            rows[n], positions[n] = member[i].row, i
            n += (bound * fabs(bound) if squared else bound) < member[i].distance
        measure(self.kernel, self.picks[pick].row, rows, n, values)
        tick(self.kernel, size >> 3)
        for i in range(n):  # keeps the winners, without a branch
            values[kept], positions[kept] = values[i], positions[i]
            kept += (values[i] < member[positions[i]].distance) | (pick == 0)
        for i in range(kept - 1, -1, -1):
            member = &members[0][positions[i]]
            changed |= member.row == farthest
            member.distance, member.center = values[i], pick
            if values[i] == 0:
                self.copies.push_back(member[0])
                if self.forcing:
                    self.cell_of[member.row] = ~pick
            elif founds:
                member.offset = length(self.kernel, values[i])
                self.moved.push_back(member[0])
            else:
                continue
            member[0] = members.back()
            members.pop_back()
        if members.capacity() > 3 * members.size():
            members.shrink_to_fit()
        return changed

    cdef int catch_up(self, int cell) except -1 nogil:
        """Apply those deferred picks that can still be some point's nearest."""
        cdef vector[Link] deferred
        cdef size_t i
        if self.deferred[cell].empty():
            return 0
        cdef Cell bounds = self.cells[cell]
        deferred.swap(self.deferred[cell])
        for i in range(deferred.size()):
            if _can_change(self.kernel, &bounds, deferred[i].length):
                self.update(cell, deferred[i].target, deferred[i].length, False)
        self.summarize(cell)
        return 0

    cdef int carve(self, int cell, double scale) except -1 nogil:
        """If half of a cell is a clump, make that a cell of its own."""
        cdef Py_ssize_t i, kept = 0, size = self.members[cell].size()
        cdef double small = min(scale, self.cells[cell].radius) / CLUMP_RATIO, limit
        cdef vector[Member] clump
        cdef vector[double] ordered
        cdef vector[int] donors
        if size < CLUMP_SIZE or not self.prunes or self.n_links >= self.max_links:
            return 0
        cdef Member* member = self.members[cell].data()
        cdef Member a = member[random_below(&self.seed, size)]
        cdef Member b = member[random_below(&self.seed, size)]
        if a.row == b.row or fabs(a.offset - b.offset) >= small:
            return 0
        if length(self.kernel, between(self.kernel, a.row, b.row)) >= small:
            return 0
        _make_room(self, size)
        for i in range(size):
            self.rows[i] = member[i].row
        measure(self.kernel, a.row, self.rows.data(), size, self.values.data())
        ordered.assign(self.values.begin(), self.values.begin() + size)
        nth_element(ordered.begin(), ordered.begin() + size // 2, ordered.end())
        limit = 8 * length(self.kernel, ordered[size // 2])
        if limit >= 8 * small:
            return 0
        for i in range(size):
            if length(self.kernel, self.values[i]) <= limit:
                member[i].offset = length(self.kernel, self.values[i])
                clump.push_back(member[i])
            else:
                member[kept] = member[i]
                kept += 1
        self.members[cell].resize(kept)
        self.summarize(cell)
        self.now += 1
        donors.push_back(cell)
        return self.befriend(self.found(a.row, clump), donors)

    cdef int found(self, row_t anchor, vector[Member]& members) except -1 nogil:
        cdef int cell = self.cells.size()
        cdef size_t i
        self.cells.push_back(Cell(0, 0, 0, 0, anchor, -1, -1, 0, 0))
        self.members.push_back(members)
        self.friends.resize(cell + 1)
        self.deferred.resize(cell + 1)
        self.summarize(cell)
        if not members.empty():
            self.claims.push(_claim(&self.cells[cell], cell))
        for i in range(members.size() if self.forcing else 0):
            self.cell_of[members[i].row] = cell
        return cell

    cdef int befriend(self, int cell, vector[int]& donors) except -1 nogil:
        """Link a new cell to its friends, who are its donors' friends or donors."""
        cdef size_t i, j, first = self.nearby.size(), n_seen = 1
        cdef Link link
        cdef Cell* other
        cdef double gap, to_donor
        cdef int donor
        self.cells[cell].seen_at = self.now
        for i in range(donors.size()):
            donor = donors[i]
            other = &self.cells[donor]
            to_donor = other.known if other.known_at == self.now else INFINITY
            for j in range(self.friends[donor].size() + 1):
                link = self.friends[donor][j - 1] if j else Link(donor, 0)
                other = &self.cells[link.target]
                if other.seen_at == self.now:
                    continue
                other.seen_at, n_seen = self.now, n_seen + 1
                # d(cell, other) >= d(donor, other) - d(cell, donor)
                gap = max(at_least(self.kernel, link.length, to_donor), 0.0)
                if other.known_at == self.now:
                    _link(self, cell, Link(link.target, other.known))
                elif self.are_friends(cell, link.target, gap):
                    self.nearby.push_back(link)
            tick(self.kernel, self.friends[donor].size() >> 3)
            if n_seen == self.cells.size():
                break
        self.measure_nearby(self.cells[cell].anchor, first)
        for i in range(first, self.nearby.size()):
            _link(self, cell, self.nearby[i])
        self.nearby.resize(first)
        return cell

    cdef void summarize(self, int cell) noexcept nogil:
        cdef const Member* member = self.members[cell].data()
        cdef size_t i, size = self.members[cell].size()
        cdef double radius = 0, top = -1
        cdef row_t farthest = -1, first = 0x7FFFFFFF, label
        for i in range(size):
            radius, top = max(radius, member[i].offset), max(top, member[i].distance)
        for i in range(size):
            if member[i].distance == top:
                label = self.labels[member[i].row] if self.labelled else member[i].row
                if label < first:
                    farthest, first = member[i].row, label
        cdef Cell* summary = &self.cells[cell]
        summary.radius, summary.top = radius, top
        summary.farthest, summary.label = farthest, first
        summary.span = length(self.kernel, top) if size else -1

    cdef void drop_strangers(self, int cell) noexcept nogil:
        cdef Link* link = self.friends[cell].data()
        cdef size_t i, kept = 0, size = self.friends[cell].size()
        for i in range(size):
            prefetch(&self.cells[link[i].target])
        for i in range(size):
            link[kept] = link[i]
            kept += self.are_friends(cell, link[i].target, link[i].length)
        self.friends[cell].erase(
            self.friends[cell].begin() + kept, self.friends[cell].end()
        )
        self.n_links -= size - kept

    cdef bint are_friends(self, int a, int b, double gap) noexcept nogil:
        """Tell whether a pick p in one cell can win a point x in the other.

        Then gap - radii <= d(p, x) < x's distance, which is at most p's too, as p
        is the farthest point. A pick that the user chose need not be.
        """
        cdef const Cell* one = &self.cells[a]
        cdef const Cell* two = &self.cells[b]
        cdef double low = min(one.span, two.span), high = max(one.span, two.span)
        gap = at_least(self.kernel, gap, one.radius + two.radius)
        return (low >= 0) & (gap <= (high if self.forcing else low))


cdef inline int _link(Builder self, int cell, Link link) except -1 nogil:
    if self.are_friends(cell, link.target, link.length):
        self.friends[cell].push_back(link)
        self.friends[link.target].push_back(Link(cell, link.length))
        self.n_links += 2
    return 0


cdef inline void _expect(const vector[Member]& members) noexcept nogil:
    cdef size_t i
    for i in range(min(members.size(), 48) // 2):
        prefetch(&members[2 * i])


cdef inline int _make_room(Builder self, size_t n) except -1 nogil:
    if self.rows.size() <= n:
        self.rows.resize(n + 1)
        self.positions.resize(n + 1)
        self.values.resize(n + 1)
    return 0


cdef inline bint _can_change(
    Kernel kernel, const Cell* cell, double gap
) noexcept nogil:
    """A pick that is `gap` from the anchor is gap - radius or more from each point."""
    return cell.span >= 0 and at_least(kernel, gap, cell.radius) <= cell.span


cdef inline void _lower_top(Kernel kernel, Cell* cell, double gap) noexcept nogil:
    """A deferred pick is at most gap + radius from each point."""
    cdef double span = -at_least(kernel, 0, gap + cell.radius)
    cdef double top = span * span if kernel.squared else span
    if top < cell.top:
        cell.span, cell.top, cell.farthest, cell.label = span, top, -1, -1


cdef inline Claim _claim(const Cell* cell, int number) noexcept nogil:
    return Claim(cell.top, pair[int, int](-cell.label, number))


cdef tuple _columns(vector[Member]& members):
    cdef Py_ssize_t i, n = members.size()
    result = np.empty(n, np.int32), np.empty(n, np.int32), np.empty(n)
    cdef int[::1] rows = result[0], centers = result[1]
    cdef double[::1] distances = result[2]
    for i in range(n):
        rows[i], centers[i] = members[i].row, members[i].center
        distances[i] = members[i].distance
    return result
