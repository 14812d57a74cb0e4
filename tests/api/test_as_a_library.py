"""What a program that imports dpc may rely on."""

import os
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError
from threadpoolctl import threadpool_info, threadpool_limits

import dpc_cli
from dpc_cli.base.parallel import threads
from dpc_cli.engine.problem import Problem

RNG = np.random.default_rng(0)
X = RNG.standard_normal((30, 6))
Y = X[:, :2] + 0.1 * RNG.standard_normal((30, 2))
FITS = {
    "labelled": lambda model: model.fit(pd.DataFrame(X, columns=list("abcdef")), pd.DataFrame(Y, columns=["u", "v"])),
    "stacked": lambda model: model.fit(X[:, :4], Y[:, 0], tasks=np.arange(30) % 3),
    "one task": lambda model: model.fit(X[:, :5], Y[:, 1]),
    "nothing to fit": lambda model: model.fit(X, np.ones((30, 3))),
}


@pytest.mark.parametrize("first", FITS)
@pytest.mark.parametrize("second", FITS)
def test_a_second_fit_leaves_nothing_of_the_first(first, second):
    fresh = FITS[second](dpc_cli.MultiTaskGroupLasso(0.1))
    again = FITS[second](FITS[first](dpc_cli.MultiTaskGroupLasso(0.1)))
    assert {name: repr(value) for name, value in vars(again).items()} == {
        name: repr(value) for name, value in vars(fresh).items()
    }


def test_a_fit_that_fails_leaves_no_model():
    model = dpc_cli.MultiTaskGroupLasso(0.1).fit(X, Y)
    with pytest.raises(ValueError, match="ridge"):
        model.set_params(ridge=-1).fit(X, Y)
    with pytest.raises(NotFittedError):
        model.predict(X)


def blas_threads():
    """CVXPY, which an earlier test may have loaded, brings a BLAS that was built without threads."""
    threaded = (own for own in threadpool_info() if own.get("threading_layer") != "disabled")
    return {own["num_threads"] for own in threaded if own["user_api"] == "blas"}


CALLS = {
    "path": lambda n: dpc_cli.solve_path(X, Y, grid=2, threads=n),
    "screen": lambda n: dpc_cli.screen(X, Y, 1.0, threads=n),
    "fit": lambda n: dpc_cli.MultiTaskGroupLasso(0.1, n_jobs=n).fit(X, Y),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(("limit", "asked", "own", "blas"), [(1, None, 1, 1), (1, 4, 4, 1), (3, 4, 4, 3), (3, 2, 2, 2)])
def test_a_call_keeps_within_the_callers_limit_and_restores_it(call, limit, asked, own, blas, monkeypatch):
    seen, local = [], Problem.local

    def watched(*arguments):
        with threads.in_blas(np.inf):
            seen.append((threads.count(), blas_threads()))
        return local(*arguments)

    monkeypatch.setattr(Problem, "local", watched)
    with threadpool_limits(limit, "blas"):
        CALLS[call](asked)
        assert seen == [(own, {blas})] and blas_threads() == {limit}
        with pytest.raises(dpc_cli.InputError):
            dpc_cli.solve_path(X, 0 * Y)
        assert blas_threads() == {limit}


def test_calls_that_overlap_restore_the_limit():
    entered, leave = threading.Event(), threading.Event()

    def second():
        with threads.using(1, as_guest=True):
            entered.set()
            leave.wait()

    with threadpool_limits(3, "blas"):
        with threads.using(1, as_guest=True):
            (thread := threading.Thread(target=second)).start()
            entered.wait()
        leave.set()
        thread.join()
        assert blas_threads() == {3}


WIDE_INTEGERS = """
import ctypes, sys
import numba
import numpy as np
from scipy.linalg import cython_blas, cython_lapack

library, capsule = ctypes.CDLL(sys.argv[1]), ctypes.pythonapi.PyCapsule_New
capsule.restype, capsule.argtypes = ctypes.py_object, [ctypes.c_void_p] * 3
for module in (cython_blas, cython_lapack):
    names = module.__pyx_capi__
    found = {name: getattr(library, f"scipy_{name}_64_", getattr(library, f"{name}_64_", 0)) for name in names}
    module.__pyx_capi__ = {name: capsule(routine, None, None) for name, routine in found.items() if routine}
from dpc_cli.base.kernels import blas

@numba.njit
def work(A, K, product, rows):
    blas.add_gram(A, True, K, 0.0)
    blas.multiply(A, A, True, product, 0.0)
    statuses = blas.cholesky(-product), blas.cholesky(K)
    blas.cholesky_solve(K, rows)
    blas.whiten(K, A)
    for i in range(5):
        for j in range(5):
            K[i, j] = product[i, j]
    blas.invert_symmetric(K)
    return statuses

A = np.random.default_rng(0).standard_normal((5, 9))
K, product, rows = np.zeros((5, 5)), np.zeros((5, 5)), A.T.copy()
white = A.copy()
assert work(white, K, product, rows) == (False, True) and np.allclose(product, A @ A.T)
assert np.allclose(rows @ product, A.T) and np.allclose(K, np.linalg.inv(product))
assert np.allclose(white @ white.T, np.eye(5))
"""


@pytest.mark.parametrize("interpreted", ["0", "1"])
def test_a_blas_with_64_bit_integers_works(interpreted):
    """NumPy's wheels have one, which stands in for SciPy's here."""
    wide = [own["filepath"] for own in threadpool_info() if "openblas64_" in own["filepath"]]
    if not wide:
        pytest.skip("this NumPy has no OpenBLAS with 64-bit integers")
    done = subprocess.run(
        [sys.executable, "-c", WIDE_INTEGERS, wide[0]],
        env=os.environ | {"NUMBA_DISABLE_JIT": interpreted},
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr.decode()
