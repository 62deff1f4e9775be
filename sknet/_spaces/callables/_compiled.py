"""The user's compiled functions, which are called without the GIL."""

import ctypes
import inspect
import re
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import joblib
import numpy as np
from scipy import LowLevelCallable

from sknet._base._params import ParameterError
from sknet._base._storage import record
from sknet._base._types import Params, Samples
from sknet._input._tables import densify, read_table
from sknet._spaces._kernel import Kernel
from sknet._spaces._space import Space
from sknet._spaces.callables._functions import UserFunction
from sknet._spaces.callables._kernels import PointerKernel

_WIDE = "long|long long|longlong|int64_t|intptr_t|npy_intp|s?size_t|Py_ssize_t"
_ROW = r"(?:const )?double(?: const)? \*"
_SIGNATURE = re.compile(rf"double \({_ROW}, {_ROW}, (int|{_WIDE})(, void \*)?\)")
_NARROW = ("int", "long") if ctypes.sizeof(ctypes.c_long) < 8 else ("int",)
_C_FUNCTION: Any = ctypes.CFUNCTYPE(None).__base__
_MAX_ADAPTERS = 32
_adapters: dict[Any, Any] = {}


def _is_numba(function: Any, module: str, name: str) -> bool:
    """Tell a numba object's class, without importing numba."""
    return isinstance(
        function, getattr(sys.modules.get(f"numba.core.{module}"), name, ())
    )


def is_jitted(function: Any) -> bool:
    return _is_numba(function, "dispatcher", "Dispatcher")


def is_pointer(function: Any) -> bool:
    native = LowLevelCallable | _C_FUNCTION
    return isinstance(function, native) or _is_numba(function, "ccallback", "CFunc")


def _pointer_kernel(
    function: Any, left: Space, right: Space, strict: bool, replay: Any = None
) -> Kernel:
    pointer = LowLevelCallable(getattr(function, "ctypes", function))
    match = _SIGNATURE.fullmatch(pointer.signature)
    if match is None and replay is None:
        raise ParameterError(
            "A compiled metric must have the signature 'double (double *, double *, "
            f"intptr_t)', with or without a last 'void *'. Got {pointer.signature!r}."
        )
    return PointerKernel(
        pointer,
        bool(match and match[1] in _NARROW),
        bool(match and match[2]),
        left.points,
        right.points,
        strict,
        (left.first_row, right.first_row),
        replay,
    )


def _guarded(function: Any, extra: tuple[Any, ...], dtypes: list[np.dtype]) -> Any:
    """Return a cfunc that calls a jitted function, and gives NaN if that raises.

    A cfunc cannot raise: left alone, it would print the error and return 0.
    """
    numba = sys.modules["numba"]
    carray, (left, right) = numba.carray, map(numba.from_dtype, dtypes)

    call = numba.njit(lambda a, b: function(a, b, *extra))  # no `*` inside a `try`

    @numba.njit
    def attempt(a: Any, b: Any) -> float:
        try:
            return call(a, b)
        except Exception:
            return np.nan

    pointers = numba.types.CPointer(left), numba.types.CPointer(right)
    try:
        return numba.cfunc(numba.float64(*pointers, numba.intp))(
            lambda a, b, n: attempt(carray(a, n), carray(b, n))
        )
    except numba.core.errors.NumbaError:  # the calls from Python will say why
        return None


def _remembered(key: Any, make: Callable[[], Any]) -> Any:
    adapter = _adapters.get(key, make)
    if adapter is make:
        if len(_adapters) >= _MAX_ADAPTERS:
            _adapters.clear()
        adapter = _adapters[key] = make()
    return adapter


def _jitted_kernel(
    function: Any, params: Params, left: Space, right: Space, strict: bool
) -> Kernel | None:
    bound = inspect.signature(function.py_func).bind(None, None, **params)
    bound.apply_defaults()
    extra, dtypes = bound.args[2:], [left.points.dtype, right.points.dtype]
    key = function, joblib.hash(extra) if extra else None, *dtypes
    adapter = _remembered(key, partial(_guarded, function, extra, dtypes))
    if adapter is None:
        return None
    return _pointer_kernel(adapter, left, right, strict, partial(function, **params))


def _on_arrays(cfunc: Any) -> Any:
    """Compile a cfunc's source again, as a function of two arrays that can raise."""
    numba = sys.modules["numba"]
    row = numba.types.CPointer(numba.float64)
    inner = numba.njit(numba.float64(row, row, numba.intp))(cfunc.__wrapped__)
    return numba.njit(lambda a, b: inner(a.ctypes, b.ctypes, len(a)))


@record("jitted")
class Jitted(UserFunction):
    """A numba function. On anything but rows of numbers, Python calls it."""

    def kernel(self, left: Space, right: Space) -> Kernel:
        kernel = None
        if self.layout == "array" and all(
            points.ndim == 2 and points.dtype.kind in "biuf"
            for points in (left.points, right.points)
        ):
            kernel = _jitted_kernel(
                self.function, self.params, left, right, self.strict
            )
        return kernel or super().kernel(left, right)


@record("pointer")
class Pointer(UserFunction):
    """A C function of two float64 rows and their length."""

    def read(self, X: Samples) -> np.ndarray:
        return densify(read_table(X), self.name).astype(np.float64, copy=False)

    def kernel(self, left: Space, right: Space) -> Kernel:
        source: Any = self.function
        kernel = _pointer_kernel(source, left, right, self.strict)
        if hasattr(source, "__wrapped__") and len(source.ctypes.argtypes) == 3:
            function = _remembered(source, partial(_on_arrays, source))
            return _jitted_kernel(function, {}, left, right, self.strict) or kernel
        return kernel
