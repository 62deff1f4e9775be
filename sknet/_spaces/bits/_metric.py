"""Metrics on boolean rows, and Hamming distance on any rows."""

from dataclasses import replace
from typing import Self

import numpy as np
from scipy import sparse

from sknet._base._storage import record
from sknet._base._types import Samples, Table
from sknet._input._tables import densify, read_table
from sknet._spaces._kernel import Kernel
from sknet._spaces._space import Metric, Space
from sknet._spaces.bits._kernel import BitKernel
from sknet._spaces.vectors._kernels import DenseKernel, SparseKernel


def pack(table: Table) -> np.ndarray:
    """Return the non-zeros as rows of 64-bit words, each followed by their count."""
    n, width = table.shape
    packed = np.zeros((n, -(-width // 64) + 1), dtype="<u8")
    step = max(2**22 // width, 1)
    for start in range(0, n, step):
        rows = slice(start, start + step)
        bits = table[rows] != 0
        bits = bits.toarray() if sparse.issparse(bits) else bits
        octets = np.packbits(bits, axis=1, bitorder="little")
        packed[rows].view(np.uint8)[:, : octets.shape[1]] = octets
        packed[rows, -1] = np.count_nonzero(bits, axis=1)
    return packed.astype(np.uint64, copy=False)


@record("bits")
class Bits(Metric):
    """Rows are packed bits, except where that would lose values or waste memory.

    Hamming distance keeps rows that are not all 0 or 1 as numbers. Jaccard and
    Hamming keep very sparse rows sparse.
    """

    width: int = 0
    is_sparse: bool = False

    def read(self, X: Samples) -> Table:
        return read_table(X, keep_bool=True)

    def learn(self, samples: Table) -> Self:
        n, width = samples.shape
        is_sparse = (
            self.name in ("jaccard", "hamming")
            and sparse.issparse(samples)
            and width
            > (8 if self._loses_values(samples) else 512) * (samples.nnz / n + 4)
        )
        return replace(self, width=width, is_sparse=is_sparse)

    def _loses_values(self, table: Table) -> bool:
        if self.name != "hamming" or table.dtype == np.bool_:
            return False
        values = table.data if sparse.issparse(table) else table
        return bool(((values != 0) & (values != 1)).any())

    def prepare(self, samples: Table) -> Table:
        if self.is_sparse:
            return sparse.csr_array(samples, dtype=np.float64)
        if self._loses_values(samples):
            return densify(samples, self.name)
        return pack(samples)

    def _numbers(self, points: np.ndarray) -> np.ndarray:
        if points.dtype != np.uint64:
            return points
        octets = points.astype("<u8").view(np.uint8)
        bits = np.unpackbits(octets, axis=1, count=self.width, bitorder="little")
        return bits.astype(np.float32)

    def join(self, parts: list[Table]) -> Table:
        if not self.is_sparse and any(part.dtype != np.uint64 for part in parts):
            parts = [self._numbers(part) for part in parts]
        return super().join(parts)

    def kernel(self, left: Space, right: Space) -> Kernel:
        a, b = left.points, right.points
        if self.is_sparse:
            return SparseKernel(a, b, self.name, self.width)
        if a.dtype == b.dtype == np.uint64:
            return BitKernel(a, b, self.name, self.width)
        return DenseKernel(self._numbers(a), self._numbers(b), self.name, self.width)
