"""A temporary copy of a matrix, cut into blocks of features, for data that is slow to read that way in its own file.

CSR, compressed data and text tables would have to be decoded again on every pass. The copy has no name in the file
system, so nothing is left behind however the process ends.
"""

import os
import pickle
import tempfile
import threading
import weakref
from collections import defaultdict
from typing import Any

import numpy as np
import scipy

from dpc_cli.base.errors import DpcError


class ScratchFile:
    """Holds any number of matrices, so that a thousand tasks do not need a thousand open files."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._file: Any = None

    def put(self, value: Any) -> tuple[int, int]:
        encoded = pickle.dumps(value, protocol=5)
        return self.write(encoded), len(encoded)

    def get(self, offset: int, size: int) -> Any:
        return pickle.loads(self.read(offset, size))

    def write(self, encoded: bytes) -> int:
        """Where the bytes begin."""
        try:
            with self._lock:
                if self._file is None:
                    self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115  it lives as long as this object
                    weakref.finalize(self, self._file.close)
                offset, written = self._file.tell(), 0
                while written < len(encoded):
                    written += self._file.write(memoryview(encoded)[written:])
        except OSError as error:
            raise DpcError(
                f"cannot write a scratch copy of the data to {tempfile.gettempdir()}: {error.strerror}; "
                "set TMPDIR to a folder with room for it"
            ) from None
        return int(offset)

    def read(self, offset: int, size: int) -> bytes:
        return os.pread(self._file.fileno(), size, offset)


class ScratchBlocks:
    def __init__(self, file: ScratchFile, width: int) -> None:
        self._file, self.width = file, width
        self._pieces: dict[int, list[tuple[int, int]]] = defaultdict(list)

    def add(self, left: int, tile: Any) -> None:
        """Append rows, dense or CSC, to the columns from `left` on, which is a multiple of the width."""
        for start in range(0, tile.shape[1], self.width):
            piece = tile[:, start : start + self.width]
            piece = piece if scipy.sparse.issparse(piece) else np.ascontiguousarray(piece)
            self._pieces[(left + start) // self.width].append(self._file.put(piece))

    def columns(self, start: int, stop: int) -> Any:
        blocks = []
        for block in range(start // self.width, (stop - 1) // self.width + 1):
            span = slice(max(start - block * self.width, 0), min(stop - block * self.width, self.width))
            blocks.append(_join([self._file.get(*place) for place in self._pieces[block]], "vstack")[:, span])
        joined = _join(blocks, "hstack")
        return joined if scipy.sparse.issparse(joined) else np.ascontiguousarray(joined)


def _join(parts: list[Any], how: str) -> Any:
    if len(parts) == 1:
        return parts[0]
    return (
        getattr(scipy.sparse, how)(parts, format="csc") if scipy.sparse.issparse(parts[0]) else getattr(np, how)(parts)
    )
