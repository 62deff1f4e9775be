"""Brings the containers of all libraries to an array, a sparse matrix or a frame."""

from collections.abc import Collection, Mapping, Set
from contextlib import suppress
from typing import TypeAlias, cast

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.exceptions import DuplicateError
from numpy.typing import DTypeLike
from scipy import sparse

from sknet._base._params import ParameterError
from sknet._base._types import Samples

Unpacked: TypeAlias = np.ndarray | sparse.csr_array | nw.DataFrame


def is_frame(X: object) -> bool:
    return not isinstance(X, np.ndarray | list) and nw.dependencies.is_into_dataframe(X)


def column_names(X: object) -> list[object] | None:
    """Return the names of a frame's columns, or None for another container."""
    if not is_frame(X):
        return None
    return list(X.schema.names if hasattr(type(X), "column_names") else X.columns)  # type: ignore[attr-defined]


def object_array(items: Collection[object]) -> np.ndarray:
    """Return the items, untouched, in an array of one dimension."""
    return np.fromiter(items, dtype=object, count=len(items))


def native(array: np.ndarray) -> np.ndarray:
    if array.dtype.isnative:
        return array
    return array.astype(array.dtype.newbyteorder("="))


def unpack(X: Samples) -> Unpacked:
    """Return X in one of three forms. A sequence becomes an array of its items.

    An array keeps its mask only if that hides something.
    """
    if isinstance(X, np.ndarray):
        if X.ndim == 0:
            raise _not_samples(X.item())
        hides = isinstance(X, np.ma.MaskedArray) and (X.dtype.names or X.mask.any())
        return native(X if hides else np.asarray(X))
    if isinstance(X, list | tuple):
        return object_array(X)
    if sparse.issparse(X):
        return X
    return _from_library(X)


def _from_library(X: object) -> Unpacked:
    try:
        wrapped = nw.from_native(X, pass_through=True, allow_series=True)
    except DuplicateError:  # pandas alone allows that
        return nw.from_native(X.set_axis(range(X.shape[1]), axis=1))  # type: ignore[attr-defined]
    if isinstance(wrapped, nw.DataFrame):
        return wrapped
    if isinstance(wrapped, nw.Series):
        return _items(wrapped)
    if isinstance(wrapped, nw.LazyFrame):
        raise TypeError("X is a lazy frame. Collect or compute it first.")
    if isinstance(X, str | bytes | Mapping | Set):
        raise _not_samples(X)
    if hasattr(X, "__array__"):
        return native(np.asarray(X))
    if not hasattr(X, "__len__"):
        raise _not_samples(X)
    return object_array(cast(Collection[object], X))


def _items(series: nw.Series) -> np.ndarray:
    if series.dtype in (nw.List, nw.Array):
        return object_array(series.to_numpy())
    return object_array(series.to_list())


def _not_samples(X: object) -> Exception:
    return ParameterError(
        f"X must be a sequence of samples, not a {type(X).__name__}. For a "
        "single sample, pass [sample]."
    )


def holds_rows(frame: nw.DataFrame) -> bool:
    """Tell whether a frame is one column of whole rows, such as embeddings."""
    if frame.shape[1] != 1 or not len(frame):
        return False
    column = frame[:, 0]
    return column.dtype in (nw.List, nw.Array) or is_row(column[0])


def frame_cells(frame: nw.DataFrame) -> np.ndarray:
    """Return a frame as an array: of numbers where its library makes one at once."""
    if holds_rows(frame):
        return stacked(_items(frame[:, 0]))
    with suppress(TypeError, ValueError):  # Arrow finds no type for all columns
        return native(np.asarray(frame.to_native()))
    return np.array(frame.rows(), dtype=object).reshape(frame.shape)


def is_row(item: object) -> bool:
    """Tell whether an item of a sequence is a row of values, and not one value."""
    if isinstance(item, list | tuple):
        return True
    return (
        hasattr(item, "__array__")
        and hasattr(item, "__len__")
        and getattr(item, "ndim", 1) > 0
    )


def stacked(items: np.ndarray, dtype: DTypeLike | None = None) -> np.ndarray:
    """Return an array of rows as one table, and any other array as it is."""
    if items.dtype != object or items.ndim != 1 or not len(items):
        return items
    if sparse.issparse(items[0]):
        return sparse.vstack([row.reshape(1, -1) for row in items], "csr")
    rows = items.tolist()
    if not is_row(rows[0]):
        return items
    join = np.ma.array if np.ma.MaskedArray in set(map(type, rows)) else np.array
    try:
        return native(join(rows, dtype=dtype))
    except ValueError:
        lengths = [len(row) if is_row(row) else None for row in rows]
        odd = next((i for i, n in enumerate(lengths) if n != lengths[0]), None)
        raise ValueError(
            "The rows of X are inhomogeneous: "
            + ("some hold sequences" if odd is None else f"row {odd} is {rows[odd]!r}")
            + f", and row 0 has {lengths[0]} values. Give all rows as many values, or "
            "use a callable metric."
        ) from None


def is_missing(value: object) -> bool:
    try:
        return value is None or value is np.ma.masked or bool(value != value)
    except TypeError:  # pandas.NA
        return True
    except ValueError:  # an array
        return False


def as_column(y: Samples) -> Samples:
    """Return a table if `y` has one plain value per sample, and else `y`."""
    array = unpack(y)
    if not isinstance(array, np.ndarray) or array.ndim > 1:
        return y
    if len(array) and (is_row(array[0]) or isinstance(array[0], Set)):
        return y
    return array[:, None]
