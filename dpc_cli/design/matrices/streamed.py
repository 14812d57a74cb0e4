"""A matrix that stays in its file and is read a block of features at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol, cast

import numpy as np
import scipy

from dpc_cli.base.arrays import Ints
from dpc_cli.design.matrices.dense import DenseMatrix
from dpc_cli.design.matrices.packed import PackedMatrix, unpacked
from dpc_cli.design.matrices.protocol import Matrix
from dpc_cli.design.matrices.sparse import SparseMatrix


class Reader(Protocol):
    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def nbytes(self) -> int:
        """Its size when held in memory."""

    def read(self, start: int, stop: int) -> Matrix:
        """Neighbouring columns, in memory."""


@dataclass(frozen=True)
class StreamedMatrix:
    reader: Reader
    read_width: int

    @staticmethod
    def in_blocks_of(reader: Reader, nbytes: float) -> "StreamedMatrix":
        return StreamedMatrix(reader, max(1, int(nbytes / 8 / max(reader.shape[0], 1))))

    @property
    def shape(self) -> tuple[int, int]:
        return self.reader.shape

    @property
    def nbytes(self) -> int:
        return self.reader.nbytes

    def window(self, features: Ints) -> tuple[Matrix, Ints]:
        return self.reader.read(int(features[0]), int(features[-1]) + 1), features - features[0]

    def take(self, features: Ints) -> Matrix:
        if not len(features):
            return self.reader.read(0, 1).take(features)
        runs = np.split(features, np.flatnonzero(np.diff(features // self.read_width)) + 1)
        return side_by_side([matrix.take(local) for matrix, local in map(self.window, runs)])


def side_by_side(parts: Sequence[Matrix]) -> Matrix:
    """Pieces of one matrix, joined."""
    if len(parts) == 1:
        return parts[0]
    if isinstance(parts[0], SparseMatrix):
        return SparseMatrix(scipy.sparse.hstack([part.values() for part in parts], format="csc"))
    two_bit = [part for part in parts if isinstance(part, PackedMatrix)]
    if len(two_bit) == len(parts) and all(np.array_equal(part.levels, two_bit[0].levels) for part in two_bit):
        words, fill = (np.concatenate([getattr(part, name) for part in two_bit]) for name in ("words", "fill"))
        return replace(two_bit[0], words=words, fill=fill)
    dense = [unpacked(part) for part in cast(Sequence[DenseMatrix], parts)]
    return DenseMatrix(np.hstack([m.array for m in dense]), np.concatenate([m.fill for m in dense]), dense[0].missing)
