"""Finds equal rows by hashing their bytes."""

import numpy as np

from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memcmp

from sknet._spaces._kernel cimport row_t
from sknet._simd._dispatch cimport prefetch


def first_copies(const uint32_t[::1] words, const int64_t[::1] starts):
    """Return, for each row ``words[starts[i]:starts[i + 1]]``, the first equal row."""
    cdef Py_ssize_t i, w, size, n = starts.shape[0] - 1
    cdef uint64_t code, factor, slot, mask = (1 << int(2 * n).bit_length()) - 1
    cdef row_t other
    result = np.empty(n, dtype=np.int32)
    cdef row_t[::1] first = result
    cdef row_t[::1] table = np.full(mask + 1, -1, dtype=np.int32)
    cdef uint32_t[::1] codes = np.empty(n, dtype=np.uint32)
    with nogil:
        for i in range(n):
            code, factor = 1, 0x9E3779B97F4A7C15ULL
            for w in range(starts[i], starts[i + 1]):  # no term waits for the last
                code += (words[w] ^ words[w] >> 15) * (factor ^ factor >> 29)
                factor += 0xD1B54A32D192ED03ULL
            codes[i] = (code ^ code >> 32) * 0xD6E8FEB86659FD93ULL >> 32
        for i in range(n):
            prefetch(&table[codes[min(i + 16, n - 1)] & mask])
            slot, size = codes[i] & mask, starts[i + 1] - starts[i]
            while True:
                other = table[slot]
                if other < 0:
                    table[slot] = other = i
                    break
                if (
                    codes[other] == codes[i]
                    and starts[other + 1] - starts[other] == size
                    and not (
                        size
                        and memcmp(&words[starts[i]], &words[starts[other]], 4 * size)
                    )
                ):
                    break
                slot = (slot + 1) & mask
            first[i] = other
    return result
