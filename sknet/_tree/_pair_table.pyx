"""The oracle's hash tables, and the search for the pair that covers two points.

Points are numbered in the order that the tree sheds them, so a point's ancestors
have lower numbers. A pair of centres is kept in the table of the later one.
"""

import numpy as np

from libc.stdint cimport int64_t, uint32_t, uint64_t
from libcpp.vector cimport vector


cdef inline int64_t _probe(
    const int* keys, int64_t start, int64_t stop, int key
) noexcept nogil:
    """Return the slot that holds `key`, or else the free one where it would go."""
    cdef uint64_t code = <uint32_t>(<uint32_t>key * 2654435769U)
    cdef int64_t slot = start + (code * (stop - start) >> 32)
    while keys[slot] != key and keys[slot] >= 0:
        slot = slot + 1 if slot + 1 < stop else start
    return slot


def fill(const int64_t[::1] starts, const int[::1] owners, const int[::1] partners):
    """Return the tables' keys, -1 where free, and the slot of each pair."""
    n_slots = starts[starts.shape[0] - 1]
    result = np.full(n_slots, -1, np.int32), np.empty(len(owners), "q")
    cdef int[::1] keys = result[0]
    cdef long long[::1] slots = result[1]
    cdef Py_ssize_t i
    with nogil:
        for i in range(owners.shape[0]):
            slots[i] = _probe(
                &keys[0], starts[owners[i]], starts[owners[i] + 1], partners[i]
            )
            keys[slots[i]] = partners[i]
    return result


def find(
    const int64_t[::1] starts,
    const int[::1] keys,
    const int[::1] parent,
    const int[::1] first,
    const int[::1] second,
):
    """Return the slot of the pair that covers each two points; -1 for equal ones.

    Undoing the splits, latest first, turns two points into a chain of pairs of
    centres. The traversal came down that chain and stored each pair until it
    stopped, so a binary search finds the lowest stored one. That is usually a few
    steps from the top whatever n, so the search gallops down from there.
    """
    cdef Py_ssize_t i, low, high, middle, stride
    cdef vector[int] owners, partners
    cdef int a, b
    cdef int64_t slot
    result = np.full(first.shape[0], -1, dtype=np.int64)
    cdef int64_t[::1] out = result
    with nogil:
        for i in range(first.shape[0]):
            a, b = first[i], second[i]
            owners.clear()
            partners.clear()
            while a != b:
                a, b = max(a, b), min(a, b)
                owners.push_back(a)
                partners.push_back(b)
                a = parent[a]
            low, high, stride = 0, owners.size(), 8
            while low < high:
                middle = max((low + high) // 2, high - stride)
                a, b = owners[middle], partners[middle]
                slot = _probe(&keys[0], starts[a], starts[a + 1], b)
                if keys[slot] == b:
                    out[i], high, stride = slot, middle, 2 * stride
                else:
                    low = middle + 1
    return result
