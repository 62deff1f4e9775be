"""Reading tables of numbers, in whatever form people pass them."""

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from sknet._base._types import Samples, Table

_MAX_DENSIFIED = 2**27  # numbers; 1 GiB of float64


def read_table(
    X: Samples, *, allow_nan: bool = False, keep_bool: bool = False
) -> Table:
    """Return a C-ordered float array, or a canonical CSR array of our own."""
    if isinstance(X, np.ma.MaskedArray) and np.ma.is_masked(X):
        X = np.ma.filled(X.astype(np.float64), np.nan)
    if isinstance(X, np.ndarray) and not X.dtype.isnative:
        X = X.astype(X.dtype.newbyteorder("="))
    # check_array takes longer than a query, so a clean array goes around it.
    if not (
        type(X) is np.ndarray
        and X.ndim == 2
        and X.size
        and X.dtype.char in "fd"
        and np.isfinite(largest_magnitude(X))
    ):
        X = _check_table(X, allow_nan, keep_bool)
    if isinstance(X, np.ndarray):
        return np.require(X, requirements=["C", "A", "E"])
    X = sparse.csr_array(X, copy=True)
    X.check_format(full_check=True)
    if X.shape[1] >= 2**31 - 1:
        raise ValueError("X has 2**31 - 1 columns or more. Drop the empty ones.")
    X.sum_duplicates()
    X.eliminate_zeros()
    return X


def _check_table(X: Table, allow_nan: bool, keep_bool: bool) -> Table:
    if isinstance(X, list | tuple) and keep_bool:
        X = np.asarray(X)
    try:
        if isinstance(X, np.ndarray) and X.dtype.kind in "SU":
            raise ValueError("X holds strings, not numbers")
        return check_array(
            X,
            accept_sparse="csr",
            dtype=[np.float64, np.float32] + [np.bool_] * keep_bool,
            ensure_all_finite="allow-nan" if allow_nan else True,
            input_name="X",
        )
    except ValueError as error:
        if "string" not in str(error):
            raise
        raise ValueError(
            f"{error}. Use metric='levenshtein' for strings, metric='gower' for a "
            "table with categories, or a callable for other objects."
        ) from None


def largest_magnitude(table: Table) -> float:
    values = table if isinstance(table, np.ndarray) else table.data
    if values.size > 4096:
        return max(float(values.max()), -float(values.min()))
    sizes = np.abs(values)  # on a few rows, max takes longer to start than to run
    return float(sizes.item(sizes.argmax())) if sizes.size else 0.0


def densify(table: Table, name: str) -> np.ndarray:
    if isinstance(table, np.ndarray):
        return table
    if table.shape[1] > 64 and np.prod(table.shape, dtype=float) > _MAX_DENSIFIED:
        raise ValueError(
            f"metric={name!r} works on dense rows here, and this sparse X of shape "
            f"{table.shape} is large. Pass X.toarray(), or fewer rows at a time."
        )
    return table.toarray()


def unit_rows(table: Table) -> Table:
    """Scale each non-zero row to length 1; parallel rows come out equal."""
    if not isinstance(table, np.ndarray):
        lengths = np.diff(table.indptr)
        starts, lengths = table.indptr[:-1][lengths > 0], lengths[lengths > 0]
        values = table.data.astype(np.float64)
        values /= np.repeat(np.maximum.reduceat(np.abs(values), starts), lengths)
        values /= np.repeat(np.sqrt(np.add.reduceat(values**2, starts)), lengths)
        return sparse.csr_array((values, table.indices, table.indptr), table.shape)
    result = np.empty_like(table)
    step = max(2**17 // table.shape[1], 1)
    for start in range(0, len(table), step):
        rows = table[start : start + step].astype(np.float64)
        largest = np.abs(rows).max(axis=1, keepdims=True)
        rows /= np.where(largest > 0, largest, 1)
        rows /= np.maximum(np.sqrt((rows * rows).sum(axis=1, keepdims=True)), 1)
        result[start : start + step] = rows
    return result
