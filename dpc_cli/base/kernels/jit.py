"""Compiling kernels with Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from dpc_cli.base.kernels.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

INTERPRETED = bool(numba.config.DISABLE_JIT)
"""With NUMBA_DISABLE_JIT=1 kernels run as plain Python, for debugging."""

# Reordered sums let loops vectorise. The other fast-math flags would assume NaN away, and a NaN must keep a feature.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, so `threads.each` can run it side by side."""
    return _cached(function)


def lean_kernel(function: Function) -> Function:
    """A `kernel` that makes no array. It counts no references, which threads that share arrays would contend for."""
    return _cached(function, _nrt=False)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call; it is cached as a part of them."""
    return cast(Function, numba.njit(**_OPTIONS, no_cpython_wrapper=True, forceinline=True)(function))


def either(function: Function) -> Function:
    """A plain function that kernels may call too."""
    return cast(Function, register_jitable(function))


def inner_helper(function: Function) -> Function:
    """A `helper` for inner loops. It may make no array, and so is spared the counting of references."""
    return cast(Function, numba.njit(**_OPTIONS, no_cpython_wrapper=True, forceinline=True, _nrt=False)(function))


def _cached(function: Function, **options: bool) -> Function:
    if INTERPRETED:
        return _without_warnings(function)
    compiled = numba.njit(**_OPTIONS, **options)(function)
    compiled._cache = KernelCache(compiled)  # a Numba that no longer looks here compiles on every run
    return cast(Function, compiled)


def _without_warnings(function: Function) -> Function:
    """As in compiled code, hashes wrap around and NaN spreads in silence."""

    def quiet(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments)

    return cast(Function, quiet)
