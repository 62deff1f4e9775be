"""The swap search of k-medoids (Schubert and Rousseeuw's FasterPAM), with no matrix.

A candidate matters only to the rows that it is nearer to than their second medoid. So
rows lie in cells, and the triangle inequality skips the cells that it cannot reach.
"""

import numpy as np

from libc.math cimport INFINITY
from libcpp.vector cimport vector

from sknet._spaces._kernel cimport Kernel, at_least, length, measure, row_t, tick

cdef double LEAST_GAIN = 1e-10  # of the loss; less may be rounding


cdef struct Nearest:
    double first, second
    int first_slot, second_slot


cdef class Swaps:
    """Cell c is the rows from ``starts[c]`` on, at lengths `offsets` from its centre.

    `distances` and `slots` give each row's two nearest of the `medoids`, which change
    in place. Without a triangle inequality, there is one cell.
    """

    cdef Kernel kernel
    cdef row_t[::1] medoids
    cdef const row_t[::1] centers, rows
    cdef const Py_ssize_t[::1] starts
    cdef const double[::1] weights, offsets
    cdef vector[Nearest] nearest
    cdef vector[double] removals, changes, reaches, to_centers, to_rows, to_medoids
    cdef vector[int] reached
    cdef double loss

    def __init__(
        self,
        Kernel kernel,
        weights,
        medoids,
        const double[:, ::1] distances,
        const Py_ssize_t[:, ::1] slots,
        cells,
    ):
        cdef Py_ssize_t i, n = len(weights)
        self.kernel, self.weights, self.medoids = kernel, weights, medoids
        self.centers, self.starts, self.offsets = cells
        self.rows = np.arange(n, dtype=np.int32)
        self.to_rows.resize(n)
        self.to_medoids.resize(len(medoids))
        self.to_centers.resize(len(self.centers))
        self.reaches.resize(len(self.centers))
        for i in range(n):
            self.nearest.push_back(
                Nearest(distances[i, 0], distances[i, 1], slots[i, 0], slots[i, 1])
            )
        self.take_stock()

    cdef int take_stock(self) except -1 nogil:
        """Sum the loss, what removing each medoid would add, and each cell's reach."""
        cdef Py_ssize_t cell, i
        cdef const Nearest* own
        cdef double reach, spare
        self.removals.assign(self.medoids.shape[0], 0)
        self.loss = 0
        for cell in range(self.centers.shape[0]):
            reach = 0
            for i in range(self.starts[cell], self.starts[cell + 1]):
                own = &self.nearest[i]
                self.loss += self.weights[i] * own.first
                spare = own.second - own.first
                self.removals[own.first_slot] += self.weights[i] * spare
                reach = max(reach, self.offsets[i] + length(self.kernel, own.second))
            self.reaches[cell] = reach
        return tick(self.kernel, self.rows.shape[0] // 4)

    def search(self, const row_t[::1] candidates, int max_passes, double budget):
        """Try the candidates in turn, until none gains or `budget` distances are spent.

        Return the number of passes begun.
        """
        cdef Py_ssize_t step = 0, idle = 0, n = candidates.shape[0]
        with nogil:
            while idle < n and step < max_passes * n and self.kernel.n_calls < budget:
                idle = 0 if self.consider(candidates[step % n]) else idle + 1
                step += 1
                self.kernel.steps += 1
        return (step + n - 1) // n

    cdef int consider(self, row_t candidate) except -1 nogil:
        """Swap the candidate for the medoid that it replaces best, if that gains."""
        cdef Py_ssize_t cell, i, start, stop, best = 0, n_cells = self.centers.shape[0]
        cdef double shared = 0, value, gap
        cdef double* values = self.to_rows.data()
        cdef const Nearest* own
        for i in range(self.medoids.shape[0]):
            if self.medoids[i] == candidate:
                return False
        self.changes = self.removals
        self.reached.clear()
        measure(self.kernel, candidate, &self.centers[0], n_cells, &self.to_centers[0])
        for cell in range(n_cells):
            gap = length(self.kernel, self.to_centers[cell])
            if n_cells > 1 and at_least(self.kernel, gap, self.reaches[cell]) > 0:
                continue
            self.reached.push_back(cell)
            start, stop = self.starts[cell], self.starts[cell + 1]
            measure(
                self.kernel, candidate, &self.rows[start], stop - start, values + start
            )
            for i in range(start, stop):
                own, value = &self.nearest[i], values[i]
                if value < own.second:
                    shared += self.weights[i] * min(value - own.first, 0.0)
                    value = max(value, own.first) - own.second
                    self.changes[own.first_slot] += self.weights[i] * value
        for i in range(self.medoids.shape[0]):
            best = i if self.changes[i] < self.changes[best] else best
        if not self.changes[best] + shared < -LEAST_GAIN * self.loss:
            return False
        self.swap(candidate, best)
        return True

    cdef int swap(self, row_t candidate, int slot) except -1 nogil:
        cdef Py_ssize_t c, i, other, k = self.medoids.shape[0]
        cdef vector[row_t] orphans
        self.medoids[slot] = candidate
        for i in range(self.rows.shape[0]):
            if slot in (self.nearest[i].first_slot, self.nearest[i].second_slot):
                orphans.push_back(i)
        for c in range(<Py_ssize_t>self.reached.size()):
            other = self.reached[c]
            for i in range(self.starts[other], self.starts[other + 1]):
                _offer(&self.nearest[i], self.to_rows[i], slot)
        for c in range(<Py_ssize_t>orphans.size()):
            i = orphans[c]
            measure(self.kernel, i, &self.medoids[0], k, self.to_medoids.data())
            self.nearest[i] = Nearest(INFINITY, INFINITY, 0, 0)
            for other in range(k):
                _offer(&self.nearest[i], self.to_medoids[other], other)
        return self.take_stock()


cdef inline void _offer(Nearest* own, double value, int slot) noexcept nogil:
    if value < own.first:
        own[0] = Nearest(value, own.first, slot, own.first_slot)
    elif value < own.second:
        own.second, own.second_slot = value, slot
