"""Finds equal rows by hashing their bytes."""

import numpy as np

from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memcmp

from sknet._simd._dispatch cimport prefetch


def hash_rows(
    const uint32_t[::1] words, const int64_t[::1] starts, uint32_t[::1] codes
):
    """Write a code for each row ``words[starts[i]:starts[i + 1]]``."""
    cdef Py_ssize_t i, w
    cdef uint64_t code, factor
    with nogil:
        for i in range(codes.shape[0]):
            code, factor = 1, 0x9E3779B97F4A7C15ULL
            for w in range(starts[i], starts[i + 1]):  # no term waits for the last
                code += (words[w] ^ words[w] >> 15) * (factor ^ factor >> 29)
                factor += 0xD1B54A32D192ED03ULL
            codes[i] = (code ^ code >> 32) * 0xD6E8FEB86659FD93ULL >> 32


def link_copies(
    const uint32_t[::1] words,
    const int64_t[::1] starts,
    const uint32_t[::1] codes,
    row_t[::1] first,
    uint64_t n_shares,
    uint64_t share,
):
    """Write the first equal row of each row in one share of the codes.

    `first` must list the rows themselves.
    """
    cdef Py_ssize_t i, j, size, n = 0
    cdef row_t[::1] rows = np.empty(codes.shape[0] + 1, dtype=np.int32)
    cdef row_t other
    with nogil:
        for i in range(codes.shape[0]):
            rows[n] = i
            n += codes[i] * n_shares >> 32 == share
    cdef uint64_t slot, mask = (1 << int(2 * n).bit_length()) - 1
    cdef row_t[::1] table = np.full(mask + 1, -1, dtype=np.int32)
    with nogil:
        for j in range(n):
            prefetch(&table[codes[rows[min(j + 16, n - 1)]] & mask])
            i = rows[j]
            slot, size = codes[i] & mask, starts[i + 1] - starts[i]
            while table[slot] >= 0:
                other = table[slot]
                if (
                    codes[other] == codes[i]
                    and starts[other + 1] - starts[other] == size
                    and not (
                        size
                        and memcmp(&words[starts[i]], &words[starts[other]], 4 * size)
                    )
                ):
                    first[i] = other
                    break
                slot = (slot + 1) & mask
            else:
                table[slot] = i
