"""Reads a table whose columns each have a type of their own."""

import datetime
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import cast

import narwhals.stable.v2 as nw
import numpy as np

from sknet._base._types import Rows, Samples, Table
from sknet._input._containers import (
    frame_cells,
    holds_rows,
    is_missing,
    native,
    object_array,
    stacked,
    unpack,
)
from sknet._input._numbers import densify, holds_rounded, warn_of_rounding

_TIMES = datetime.date, datetime.timedelta, datetime.time, np.datetime64, np.timedelta64
_EPOCH, _SECOND = np.datetime64(0, "s"), np.timedelta64(1, "s")


def _seconds(times: np.ndarray) -> np.ndarray:
    """Return durations, or times since 1970, as the same number in any unit."""
    since = times - _EPOCH if times.dtype.kind == "M" else times
    whole = since.astype("m8[s]")
    return whole / _SECOND + (since - whole) / _SECOND


def _numpy_time(value: object) -> object:
    """Return a time of any class as NumPy's, in UTC if it has a zone."""
    if hasattr(value, "to_timestamp"):  # a pandas period
        value = value.to_timestamp()
    if hasattr(value, "to_numpy"):  # pandas' times have nanoseconds
        return value.to_numpy()
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date(1970, 1, 1), value)
    if isinstance(value, datetime.datetime) and value.tzinfo is not None:
        value = value.astimezone(datetime.UTC).replace(tzinfo=None)
    if isinstance(value, datetime.date):
        return np.datetime64(value)
    return np.timedelta64(value) if isinstance(value, datetime.timedelta) else value


def _is_time(kind: type) -> bool:
    return issubclass(kind, _TIMES) or hasattr(kind, "to_timestamp")


def _is_quantity(kind: type) -> bool:
    return _is_time(kind) or (kind is not bool and issubclass(kind, Real | Decimal))


def as_label(value: object) -> object:
    """Return what a value is compared by: None if missing, and seconds for a time."""
    if type(value) is str:
        return value
    if is_missing(value):
        return None
    if _is_time(type(value)):
        return float(_seconds(np.asarray(_numpy_time(value))))
    return value


@dataclass
class Column:
    """The `values` of a column's rows that are `present`.

    `order` lists the levels of an ordered categorical.
    """

    name: object
    values: np.ndarray
    present: np.ndarray
    is_category: bool = False
    order: list[object] | None = None

    @classmethod
    def of_array(cls, name: object, array: np.ndarray) -> "Column":
        values, missing = native(np.asarray(array)), np.ma.getmaskarray(array)
        if values.dtype.kind == "c":
            raise ValueError(f"Complex data not supported, as in column {name!r}.")
        if values.dtype.kind in "fmM":
            missing = missing | np.isnan(values)
        elif values.dtype.kind in "OT":
            missing = missing | np.fromiter(map(is_missing, values), bool, len(values))
        return cls(name, values[~missing], ~missing)

    @classmethod
    def of_series(cls, series: nw.Series) -> "Column":
        values, dtype = series.to_numpy(), series.dtype
        is_category = isinstance(dtype, nw.Categorical | nw.Enum)
        if values.dtype.kind == "f" and (is_category or dtype.is_integer()):
            values = object_array(series.to_list())  # nulls made floats of integers
        elif values.ndim > 1 or values.dtype.kind == "U":
            values = object_array(values.tolist())
        column = cls.of_array(series.name, values)
        is_ordered = is_category and nw.is_ordered_categorical(series)
        order = series.cat.get_categories().to_list() if is_ordered else None
        return (
            replace(column, is_category=is_category, order=order)
            if is_category
            else column
        )

    @cached_property
    def is_quantity(self) -> bool:
        """Whether the values are numbers or times, and so have differences."""
        if self.is_category or self.values.dtype != object:
            return not self.is_category and self.values.dtype.kind in "iufmM"
        kinds = set(map(type, self.values))
        return bool(kinds) and all(map(_is_quantity, kinds))

    @property
    def is_numbers_as_text(self) -> bool:
        """Whether NumPy seems to have made strings of numbers, to suit its table."""
        if self.values.dtype.kind not in "SU":
            return False
        try:
            self.values.astype(np.float64)
        except ValueError:
            return False
        return True

    def numbers(self) -> np.ndarray:
        """Return float64 with NaN in the gaps; times are in seconds."""
        values = self.values
        if values.dtype.kind in "mM":
            values = _seconds(values)
        elif values.dtype.kind not in "biuf":
            values = object_array([*map(self._number, values.tolist())])
        if holds_rounded(values):
            warn_of_rounding(f"Column {self.name!r}")
        result = np.full(len(self.present), np.nan)
        result[self.present] = values
        return result

    def _number(self, value: object) -> object:
        if type(value) in (float, int, bool) or isinstance(value, np.bool_):
            return value
        if _is_quantity(type(value)):
            return as_label(value)
        row = np.flatnonzero(self.present)[self.values.tolist().index(value)]
        raise ValueError(
            f"Column {self.name!r} is numeric, but row {row} of X holds {value!r}. "
            "Convert it, or list the column in metric_params['categorical']."
        )

    def labels(self) -> list[object]:
        """Return each row's value as `as_label` gives it."""
        values = (
            _seconds(self.values) if self.values.dtype.kind in "mM" else self.values
        )
        items = values.tolist()
        result = np.full(len(self.present), None)
        result[self.present] = object_array(
            [*map(as_label, items)] if values.dtype == object else items
        )
        return result.tolist()


@dataclass
class Columns:
    columns: list[Column]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.columns[0].present) if self.columns else 0, len(self.columns)

    def __getitem__(self, rows: Rows | slice) -> np.ndarray:
        """Return some rows as an array, with times in seconds."""
        parts = (
            column.numbers()
            if column.is_quantity and not holds_rounded(column.values)
            else object_array(column.labels())
            for column in self.columns
        )
        return np.column_stack([part[rows] for part in parts])


def read_columns(X: Samples) -> Columns:
    table = unpack(X)
    if isinstance(table, nw.DataFrame) and holds_rows(table):
        table = frame_cells(table)
    if isinstance(table, nw.DataFrame):
        columns = [Column.of_series(cast(nw.Series, x)) for x in table.iter_columns()]
    else:
        columns = _array_columns(stacked(densify(table, "gower"), object))
    if not columns and table.shape[0]:
        raise ValueError(
            f"Found array with 0 feature(s) (shape={table.shape}) while a minimum of 1 "
            "is required."
        )
    return Columns(columns)


def _array_columns(table: Table) -> list[Column]:
    table = densify(table, "gower")
    if table.dtype.names and table.ndim == 1:
        return [Column.of_array(name, table[name]) for name in table.dtype.names]
    if table.ndim != 2 and len(table):
        raise ValueError(
            f"metric='gower' takes a table, but X has shape {table.shape}. Reshape "
            "your data: for a single sample, pass [sample]."
        )
    return [Column.of_array(c, column) for c, column in enumerate(table.T)]
