"""The kernel for edit distance: Myers' bit-parallel method, 64 characters to a word."""

from libc.stdint cimport int64_t, uint32_t, uint64_t
from libcpp.vector cimport vector

from sknet._spaces._kernel cimport Kernel, row_t, tick
from sknet._simd._dispatch cimport CHUNK, LANES, Pattern, Texts, active

PADDING = CHUNK  # codes that must follow the last string


cdef class EditKernel(Kernel):
    """The left string is the *pattern*, which is indexed once for many texts.

    For a short pattern, ``table[code]`` has a bit for each place of that character.
    For a long one it is a row of `masks`, which holds those bits in `n_words` words.
    """

    cdef const uint32_t[::1] left, right
    cdef const int64_t[::1] left_starts, right_starts
    cdef Py_ssize_t loaded, size, n_words
    cdef vector[uint32_t] table
    cdef vector[uint64_t] masks, up, down

    def __init__(self, left, right):
        super().__init__(len(left), len(right))
        self.left, self.left_starts = left.codes, left.starts
        self.right, self.right_starts = right.codes, right.starts
        self.loaded, self.batch = -1, 3 * LANES
        self.table.resize(1)

    cdef int load(self, Py_ssize_t i) except -1 nogil:
        cdef Py_ssize_t c, n_rows = 1
        cdef uint32_t code
        for c in range(self.size):
            self.table[self.left[self.left_starts[self.loaded] + c]] = 0
        self.loaded, self.size = i, self.left_starts[i + 1] - self.left_starts[i]
        self.n_words = (self.size + 63) // 64
        self.masks.clear()
        self.masks.resize(self.n_words)
        self.up.resize(self.n_words)
        self.down.resize(self.n_words)
        for c in range(self.size):
            code = self.left[self.left_starts[i] + c]
            if code + 1 >= self.table.size():  # the last entry stands for all others
                self.table.resize(code + 2)
            if self.size <= 32:
                self.table[code] |= 1U << c
                continue
            if self.table[code] == 0:
                self.table[code], n_rows = n_rows, n_rows + 1
                self.masks.resize(n_rows * self.n_words)
            self.masks[self.table[code] * self.n_words + c // 64] |= 1ULL << c % 64
        return 0

    cdef int fill(
        self, Py_ssize_t i, const row_t* rows, Py_ssize_t n, double* out
    ) except -1 nogil:
        cdef Py_ssize_t j
        cdef Pattern pattern
        cdef Texts texts = Texts(&self.right[0], &self.right_starts[0])
        if i != self.loaded:
            self.load(i)
        if 0 < self.size <= 32:
            pattern = Pattern(self.table.data(), self.table.size() - 1, self.size)
            active().edits(&pattern, &texts, rows, n, out)
            return 0
        for j in range(n):
            out[j] = self.edits(texts.starts[rows[j]], texts.starts[rows[j] + 1])
        return 0

    cdef Py_ssize_t edits(self, int64_t start, int64_t stop) except -1 nogil:
        """Keep a column's steps of +1 and -1 as bits, and follow its last entry."""
        cdef Py_ssize_t c, w, score = self.size, top = (self.size - 1) % 64
        cdef uint32_t last = self.table.size() - 1
        cdef uint64_t x, same, more = 0, less = 0, more_in, less_in, raised
        cdef const uint64_t* equal
        if self.size == 0:
            return stop - start
        self.up.assign(self.n_words, ~0ULL)
        self.down.assign(self.n_words, 0)
        cdef uint64_t* up = self.up.data()
        cdef uint64_t* down = self.down.data()
        for c in range(start, stop):
            equal = &self.masks[self.table[min(self.right[c], last)] * self.n_words]
            more_in, less_in = 1, 0
            for w in range(self.n_words):
                x = equal[w] | less_in
                same = (((x & up[w]) + up[w]) ^ up[w]) | x | down[w]
                more, less = down[w] | ~(same | up[w]), same & up[w]
                raised = more << 1 | more_in
                up[w], down[w] = less << 1 | less_in | ~(same | raised), raised & same
                more_in, less_in = more >> 63, less >> 63
            score += <Py_ssize_t>(more >> top & 1) - <Py_ssize_t>(less >> top & 1)
            if c % 64 == 0:
                tick(self, 4 * self.n_words)
        return score
