"""Write simulated single-cell counts as a task file: sparse, log-scaled, with a task for each cell type.

Genes differ in their level by orders of magnitude, and cells in their depth. Each type raises or lowers one gene in
fifty. About 8 % of the entries are not zero.
"""

import argparse
from pathlib import Path

import h5py
import numpy as np
import scipy.sparse

_GENES_AT_A_TIME = 500


def write_sparse(group: h5py.Group, X: scipy.sparse.csc_matrix) -> None:
    own = group.create_group("X")
    own.attrs.update({"encoding-type": "csc_matrix", "shape": X.shape})
    own["data"], own["indices"], own["indptr"] = X.data, X.indices, X.indptr


def write_cells(path: Path, n: int, d: int, n_types: int, seed: int) -> None:
    generator = np.random.default_rng(seed)
    kinds, depths, parts = generator.integers(n_types, size=n), generator.lognormal(0, 0.4, (n, 1)), []
    for start in range(0, d, _GENES_AT_A_TIME):
        shape = n_types, min(_GENES_AT_A_TIME, d - start)
        changes = np.where(generator.random(shape) < 0.02, generator.lognormal(0, 0.7, shape), 1.0)
        counts = generator.poisson(depths * (generator.lognormal(-3.6, 1.6, shape[1]) * changes)[kinds])
        parts.append(scipy.sparse.csc_matrix(np.log1p(counts).astype(np.float32)))
    with h5py.File(path, "w") as file:
        write_sparse(file, scipy.sparse.hstack(parts, "csc"))
        file["Y"] = np.eye(n_types)[kinds]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path)
    for name in ("cells", "genes", "types"):
        parser.add_argument(name, type=int)
    parser.add_argument("--seed", type=int, default=0)
    write_cells(*vars(parser.parse_args()).values())
