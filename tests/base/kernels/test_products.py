import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from dpc_cli.base.kernels.products import combine, correlate, decode
from tests.problems import ROOT


def check_products(dtype, two_bit, stored=None):
    rng, n, low, high = np.random.default_rng(0), 1184, 32, 1152
    codes, columns = rng.integers(0, 4, (90, n), np.uint8), rng.permutation(90)[:71]
    tables = rng.standard_normal((90, 4)).astype(dtype)
    entries = np.take_along_axis(tables, codes.astype(int), axis=1)
    if stored:
        entries = (codes.astype(int) - 1).astype(stored) if stored != np.float32 else entries.astype(stored)
    X = entries[columns] - (0 if two_bit else tables[columns, :1])
    if two_bit:
        entries = (codes.reshape(90, -1, 16).astype(np.uint32) << np.arange(0, 32, 2, np.uint32)).sum(2, np.uint32)
    close = 1e4 * np.finfo(dtype).eps * max(1, np.abs(X).max() / 5)
    tile = np.zeros((71, n), dtype)
    decode(entries, tables, columns, low, high, tile)
    assert np.array_equal(tile[:, : high - low], X[:, low:high])
    for count in (*range(1, 10), 19):
        vectors, weights = rng.standard_normal((2, count, n)).astype(dtype)
        factors, sums, fits = (
            rng.standard_normal((71, count)).astype(dtype),
            np.ones((count, 71)),
            np.ones_like(vectors),
        )
        correlate(entries, tables, columns, vectors, low, high, sums)
        combine(entries, tables, columns, factors, weights, low, high, fits)
        np.testing.assert_allclose(sums, 1 + vectors[:, low:high].astype(float) @ X[:, low:high].T, atol=close)
        weights[:, :low] = weights[:, high:] = 0
        np.testing.assert_allclose(fits, 1 + weights * (factors.T.astype(float) @ X), atol=close)


@pytest.mark.parametrize("two_bit", [False, True])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_products_are_those_of_numpy(dtype, two_bit):
    check_products(dtype, two_bit)


@pytest.mark.parametrize("stored", [np.float32, np.int8, np.uint8])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_narrow_entries_are_widened_before_their_shift(dtype, stored):
    check_products(dtype, False, stored)


@pytest.mark.parametrize("target", ["avx2", "generic", "interpreted"])
def test_so_they_are_on_other_processors(target):
    if target == "avx2" and " avx2 " not in _cpu_flags():
        pytest.skip("this processor has no AVX2")
    settings = {
        "avx2": {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"},
        "generic": {"NUMBA_CPU_NAME": "generic"},
        "interpreted": {"NUMBA_DISABLE_JIT": "1"},
    }
    code = "from tests.base.kernels.test_products import *; [check_products(t, True) for t in (np.float32, np.float64)]"
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, env=os.environ | settings[target], check=True)


def _cpu_flags():
    return Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
