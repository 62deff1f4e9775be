"""Search without pruning: exact for any distance, in constant memory."""

from libc.stdint cimport int64_t
from libc.string cimport memcpy

from sknet._spaces._compiled cimport row_t, tick

cdef enum:
    CHUNK = 256
    GROUP = 32  # queries that share a chunk of rows while it is in the cache


def scan(
    Collector collector,
    const row_t[::1] rows,
    Py_ssize_t start,
    Py_ssize_t stop,
    Py_ssize_t size,
):
    """Offer all `rows`, `size` at a time, to each query from `start` to `stop`."""
    cdef row_t[CHUNK] chunk
    cdef Py_ssize_t slot, n_slots, at, n
    size = min(max(size, 1), <Py_ssize_t>CHUNK)
    with nogil:
        while start < stop:
            n_slots = at = 0
            while start < stop and n_slots < GROUP:
                n_slots += collector.open(n_slots, start)
                start += 1
            while at < rows.shape[0]:
                n = min(size, rows.shape[0] - at)
                for slot in range(n_slots):
                    memcpy(chunk, &rows[at], n * sizeof(row_t))
                    collector.consider(slot, chunk, n)
                at += n
            for slot in range(n_slots):
                collector.close(slot)


def scan_graph(
    Collector collector,
    const int64_t[::1] starts,
    const row_t[::1] rows,
    const double[::1] values,
    Py_ssize_t start,
    Py_ssize_t stop,
):
    """Offer each query the entries of its row of a CSR matrix."""
    cdef Py_ssize_t query, i
    with nogil:
        for query in range(start, stop):
            collector.open(0, query)
            for i in range(starts[query], starts[query + 1]):
                collector.offer(0, rows[i], values[i])
            tick(collector.kernel, starts[query + 1] - starts[query])
            collector.close(0)
