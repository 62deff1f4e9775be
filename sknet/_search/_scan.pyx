"""Search without pruning: exact for any distance, in constant memory."""

from libc.stdint cimport int64_t

from sknet._spaces._kernel cimport row_t, tick
from sknet._search._collectors cimport Collector

cdef enum:
    CHUNK = 256


def scan(Collector collector, const row_t[::1] rows, Py_ssize_t start, Py_ssize_t stop):
    """Offer all `rows` to each query from `start` to `stop`."""
    cdef row_t[CHUNK] chunk
    cdef const double* bounds
    cdef Py_ssize_t query, i, n
    with nogil:
        for query in range(start, stop):
            if not collector.open(0, query):
                continue
            bounds, n = collector.kernel.screen(query), 0
            for i in range(rows.shape[0]):
                if bounds == NULL or bounds[rows[i]] <= collector.slots[0].bound:
                    chunk[n], n = rows[i], n + 1
                    if n == (CHUNK if bounds == NULL else 8):
                        collector.consider(0, chunk, n)
                        n = 0
            collector.consider(0, chunk, n)
            collector.close(0)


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
