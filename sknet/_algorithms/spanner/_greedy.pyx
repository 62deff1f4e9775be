"""The greedy spanner: an edge for each target, nearest first, that no path reaches."""

import numpy as np

from libc.math cimport INFINITY
from libcpp.algorithm cimport pop_heap, push_heap
from libcpp.vector cimport vector

from sknet._spaces._compiled cimport Kernel, row_t, tick

from sknet._pairs._pair_walk import TooManyPairs

# The share of t - 1 that a path may use up. The rest is what opens its cone: a larger
# share gives fewer edges and takes more time.
cdef double SHARE = 0.75
cdef double HASTE = 0.6  # the share of t - 1 by which A* overrates the way left
# Points that one search may visit. An edge is then taken, which speeds later searches.
cdef int PATIENCE = 200


cdef struct Visit:
    double path, left
    long long search


cdef class Greedy:
    cdef Kernel kernel
    cdef Cones cones
    cdef double stretch
    cdef Py_ssize_t room
    cdef vector[vector[Entry]] neighbors
    cdef vector[Visit] visits
    cdef vector[Entry] frontier
    cdef long long search

    def __init__(self, Kernel kernel, Cones cones, stretch, limit):
        self.kernel, self.cones, self.room = kernel, cones, limit
        self.stretch = stretch - 1e-6 * (stretch - 1)  # leaves room for rounding
        self.neighbors.resize(cones.places.size())
        self.visits.resize(cones.places.size(), Visit(0, 0, 0))

    def load(self, const row_t[::1] a, const row_t[::1] b):
        cdef Py_ssize_t i
        cdef const Place* places = self.cones.places.data()
        for i in range(a.shape[0]):
            self.join(a[i], Entry(norm(towards(places[a[i]], places[b[i]])), b[i]))

    cdef int join(self, row_t source, Entry target) except -1 nogil:
        """Add an edge. That of a query leads one way."""
        self.neighbors[source].push_back(target)
        if source < self.cones.n_fitted:
            self.neighbors[target.second].push_back(Entry(target.first, source))
        return 0

    cdef double path_to(self, row_t source, Entry target) except -1 nogil:
        """Return the length of a path that is short enough, or inf.

        No edge of it is longer than the target's distance, so on a sphere its arcs
        are no more stretched than its chords.
        """
        cdef double allowed = (1 + SHARE * (self.stretch - 1)) * target.first, path
        cdef double haste = 1 + HASTE * (self.stretch - 1)
        cdef const Place* places = self.cones.places.data()
        cdef Place goal = places[target.second]
        cdef Visit* visits = self.visits.data()
        cdef Visit* other
        cdef Entry edge, top
        cdef int n_visited = 0
        self.search += 1
        visits[source] = Visit(0, target.first, self.search)
        self.frontier.assign(1, Entry(0, source))
        while n_visited < PATIENCE and not self.frontier.empty():
            pop_heap(self.frontier.begin(), self.frontier.end())
            top = self.frontier.back()
            self.frontier.pop_back()
            if -top.first > visits[top.second].path + haste * visits[top.second].left:
                continue
            n_visited += 1
            for edge in self.neighbors[top.second]:
                path, other = visits[top.second].path + edge.first, visits + edge.second
                if path > allowed or edge.first > target.first:
                    continue
                if edge.second == target.second:
                    return path
                if other.search != self.search:
                    other.path, other.search = INFINITY, self.search
                    other.left = norm(towards(places[edge.second], goal))
                if path < other.path and path + other.left <= allowed:
                    other.path = path
                    path += haste * other.left
                    self.frontier.push_back(Entry(-path, edge.second))
                    push_heap(self.frontier.begin(), self.frontier.end())
        return INFINITY

    def connect(self, const Py_ssize_t[::1] sources, double scale):
        """Give the sources paths to their listed targets, up to a distance `scale`."""
        cdef Py_ssize_t i
        cdef row_t source
        cdef vector[Entry]* targets
        with nogil:
            for i in range(sources.shape[0]):
                source = sources[i]
                targets = &self.cones.targets[source]
                while not targets.empty():
                    if not self.cones.holds(source, targets.back()):
                        if targets.back().first > scale:
                            break
                        self.reach(source, targets.back())
                        if not targets.back().first and source >= self.cones.n_fitted:
                            self.retire(source)  # the point it equals does the rest
                            break
                    targets.pop_back()
                if not targets.empty():
                    self.cones.due[source] = targets.back().first
                elif self.cones.horizon[source].first < INFINITY:
                    self.cones.due[source] = -self.cones.horizon[source].first
                else:
                    self.retire(source)

    cdef int reach(self, row_t source, Entry target) except -1 nogil:
        cdef double path = self.path_to(source, target)
        if path == INFINITY:
            path, self.room = target.first, self.room - 1
            self.join(source, target)
        self.room -= 1
        if self.room < 0:
            with gil:
                raise TooManyPairs
        self.cones.add(source, target, path / self.stretch)
        return tick(self.kernel, 100)

    cdef void retire(self, row_t source) noexcept nogil:
        cdef vector[Cone] no_cones
        cdef vector[Entry] no_targets
        self.cones.due[source] = self.cones.horizon[source].first = INFINITY
        self.room += self.cones.cones[source].size()
        self.cones.cones[source].swap(no_cones)
        self.cones.targets[source].swap(no_targets)

    def edges(self, row_t first):
        """Return the ends of the edges that lead from `first` on to earlier points."""
        cdef vector[row_t] ends
        cdef row_t point
        cdef Entry edge
        for point in range(first, <row_t>self.neighbors.size()):
            for edge in self.neighbors[point]:
                if edge.second < point:
                    ends.push_back(point)
                    ends.push_back(edge.second)
        result = np.empty((2, ends.size() // 2), dtype=np.int32)
        cdef row_t[:, ::1] out = result
        cdef size_t i
        for i in range(ends.size()):
            out[i % 2, i // 2] = ends[i]
        return result[0], result[1]
