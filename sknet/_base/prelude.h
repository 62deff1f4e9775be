// What setup.py precompiles for every module. The build is right without it, but slower.
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <ios>
#include <queue>
#include <stdexcept>
#include <typeinfo>
#include <vector>

// Cython releases objects in thousands of places, none of them in a hot loop. There a call
// compiles faster than the inlined test.
#undef Py_DECREF
#undef Py_XDECREF
#define Py_DECREF(object) Py_DecRef((PyObject*)(object))
#define Py_XDECREF(object) Py_DecRef((PyObject*)(object))
