"""What the rest of the program asks of a matrix with one row for each sample and one column for each feature.

`features` is always an ascending array of column numbers, except in `columns`. `rows` ascend too.
"""

from typing import Any, Protocol

import numpy as np

from dpc_cli.base.arrays import Floats, Ints, Mask


class Source(Protocol):
    """A matrix that may be on disk."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def nbytes(self) -> int:
        """Its size when held in memory."""

    @property
    def read_width(self) -> int:
        """How many neighbouring columns are best read together; 0 for a matrix in memory."""

    def take(self, features: Ints) -> "Matrix":
        """A compact copy of some columns, in their own type."""

    def window(self, features: Ints) -> tuple["Matrix", Ints]:
        """A matrix in memory that holds these neighbouring columns, and their numbers in it."""


class Matrix(Source, Protocol):
    """A matrix in memory. Whatever its type, sums are float64."""

    @property
    def value_type(self) -> np.dtype:
        """One that holds every value, filled in or not."""

    def correlate(self, vectors: Floats, features: Ints, out: Floats, squared: bool = False) -> None:
        """out = vectors @ X[:, features], for k × n vectors; with `squared`, every entry of X is squared first."""

    @property
    def estimate_error(self) -> float:
        """`estimate` is off by at most this times Σ_i |x_i·v_i|, barring overflow and underflow in float32."""

    def estimate(self, vectors: Floats, features: Ints, out: Floats) -> None:
        """`correlate`, in low precision where that is faster."""

    def columns(self, features: Ints, rows: Ints) -> Floats:
        """X[rows, features]ᵀ as a dense float64 array."""

    def combine(self, features: Ints, weights: Floats, rows: Ints) -> Floats:
        """weights @ X[rows, features]ᵀ, for k × len(features) weights."""

    def only_filled_vary(self, features: Ints, rows: Ints) -> Mask:
        """For a matrix with missing entries, the columns whose other entries in these rows are all equal."""

    def digest(self, features: Ints, row_keys: Ints) -> Ints | None:
        """A uint64 for each column that depends on its values alone; None if one of them is not finite."""

    def unfilled(self) -> Any:
        """As `values`, with NaN for the missing entries."""

    def values(self) -> Any:
        """The matrix as a NumPy array or a SciPy CSC array, with missing entries filled in."""
