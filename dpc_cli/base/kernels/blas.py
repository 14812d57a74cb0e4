"""SciPy's BLAS and LAPACK, callable inside cached kernels on row-major arrays of float32 or float64.

Numba's own `np.dot` offers neither `syrk` nor a leading dimension, and takes seconds to compile.

SciPy may be built with integers of 32 or 64 bits. All are passed by reference as 64 bits, and a status starts at 0: on
a little-endian machine, a routine that takes 32 then reads and writes the half that matters.
"""

import contextlib
import ctypes
import importlib.util
import os
import sys
from importlib.machinery import PathFinder
from typing import Any

import numpy as np
import scipy
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dpc_cli.base.arrays import Floats
from dpc_cli.base.kernels.jit import INTERPRETED, helper, kernel

_ROUTINES = {"blas": ("gemm", "gemv", "syrk", "trsm", "trsv"), "lapack": ("potrf", "potri", "potrs")}


def _exports(library: str) -> Any:
    """Of one of SciPy's modules of routines. It is loaded alone, since its package takes a fifth of the start-up."""
    name = f"scipy.linalg.cython_{library}"
    if "scipy.linalg" not in sys.modules:
        with contextlib.suppress(Exception):
            spec: Any = PathFinder.find_spec(name, [os.path.join(os.path.dirname(scipy.__file__), "linalg")])
            spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
            if "scipy.linalg" not in sys.modules:
                sys.modules.pop(name, None)  # so that a later import of the package gives it its place there
            return module.__pyx_capi__
    return importlib.import_module(name).__pyx_capi__


_label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
for _library, _routines in _ROUTINES.items():
    _capsules = _exports(_library)
    for _name in (prefix + routine for prefix in "sd" for routine in _routines):
        binding.add_symbol(f"dpc_{_name}", _pointer(_capsules[_name], _label(_capsules[_name])))

PLAIN, TRANSPOSED, _LOWER, _RIGHT = map(ord, "NTLR")
_MIRRORED = 32  # rows and columns at a time, so that reading by columns stays in the cache


@intrinsic(prefer_literal=True)
def _fortran(_typing: Any, routine: Any, arguments: Any) -> Any:
    """Call a routine with every argument by reference; the first array's type picks the precision."""
    if not isinstance(routine, types.StringLiteral):
        return None
    real = next(kind.dtype for kind in arguments if isinstance(kind, types.Array))
    symbol = f"dpc_{'s' if real == types.float32 else 'd'}{routine.literal_value}"

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        pointers = []
        for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True):
            if isinstance(kind, types.Array):
                pointer = context.make_array(kind)(context, builder, value).data
            else:
                wanted = real if isinstance(kind, types.Float) else types.int64
                pointer = cgutils.alloca_once_value(builder, context.cast(builder, value, kind, wanted))
            pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(cgutils.get_or_insert_function(builder.module, signature, symbol), pointers)
        return context.get_dummy_value()

    return types.none(routine, arguments), generate


def _interpreted_fortran(routine: str, arguments: tuple[Any, ...]) -> None:
    single = next(value.dtype for value in arguments if isinstance(value, np.ndarray)) == np.float32
    real = np.float32 if single else np.float64
    arrays = [
        value if isinstance(value, np.ndarray) else np.array(value, real if isinstance(value, float) else np.int64)
        for value in arguments
    ]
    address = binding.address_of_symbol(f"dpc_{'s' if single else 'd'}{routine}")
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))(address)(*(array.ctypes.data for array in arrays))


fortran: Any = _interpreted_fortran if INTERPRETED else _fortran


@helper
def stride(matrix: Floats) -> int:
    return max(matrix.strides[0] // matrix.itemsize, matrix.shape[1], 1)


@helper
def multiply(left: Floats, right: Floats, flip: bool, out: Floats, keep: float) -> None:
    """out = keep·out + left @ right, or left @ rightᵀ with `flip`. Rows must be contiguous."""
    how = TRANSPOSED if flip else PLAIN
    if left.shape[0] == 1 and left.shape[1]:  # `gemv` would leave `out` as it is for an empty sum
        fortran("gemv", (how, right.shape[1], right.shape[0], 1.0, right, stride(right), left, 1, keep, out, 1))
    else:
        m, n, k = out.shape[1], out.shape[0], left.shape[1]
        fortran("gemm", (how, PLAIN, m, n, k, 1.0, right, stride(right), left, stride(left), keep, out, stride(out)))


@helper
def add_gram(matrix: Floats, of_rows: bool, out: Floats, keep: float) -> None:
    """The upper triangle of keep·out + matrix @ matrixᵀ with `of_rows`, or else of keep·out + matrixᵀ @ matrix."""
    how, depth = (TRANSPOSED, matrix.shape[1]) if of_rows else (PLAIN, matrix.shape[0])
    fortran("syrk", (_LOWER, how, out.shape[0], depth, 1.0, matrix, stride(matrix), keep, out, stride(out)))


@helper
def cholesky(matrix: Floats) -> bool:
    """Overwrite the upper triangle with U, where matrix = UᵀU. False unless it is positive definite."""
    status = np.zeros(1, np.int64)
    fortran("potrf", (_LOWER, matrix.shape[0], matrix, stride(matrix), status))
    return bool(status[0] == 0)


@helper
def cholesky_solve(factor: Floats, rows: Floats) -> None:
    """Overwrite each row b with (UᵀU)⁻¹b."""
    if len(rows) == 1:  # `potrs` would first copy the factor
        for how in (PLAIN, TRANSPOSED):
            fortran("trsv", (_LOWER, how, PLAIN, factor.shape[0], factor, stride(factor), rows, 1))
    else:
        status = np.zeros(1, np.int64)
        fortran("potrs", (_LOWER, factor.shape[0], rows.shape[0], factor, stride(factor), rows, stride(rows), status))


@kernel
def invert_symmetric(matrix: Floats) -> bool:
    """Overwrite the upper triangle, and the lower, with its inverse. False unless it is positive definite.

    There may be more columns than rows, which are left alone.
    """
    size, status = len(matrix), np.zeros(1, np.int64)
    if not cholesky(matrix[:, :size]):
        return False
    fortran("potri", (_LOWER, size, matrix, stride(matrix), status))
    for top in range(0, size, _MIRRORED):
        for left in range(0, top + 1, _MIRRORED):
            for i in range(top, min(top + _MIRRORED, size)):
                for j in range(left, min(left + _MIRRORED, i)):
                    matrix[i, j] = matrix[j, i]
    return True


@helper
def whiten(factor: Floats, rows: Floats) -> None:
    """Overwrite the rows R with U⁻ᵀR, whose Gram matrix of columns is Rᵀ(UᵀU)⁻¹R."""
    shape = rows.shape[1], rows.shape[0]
    fortran("trsm", (_RIGHT, _LOWER, TRANSPOSED, PLAIN, *shape, 1.0, factor, stride(factor), rows, stride(rows)))
