"""Products with a large sparse matrix on several cores. SciPy's kernels release the GIL."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from conicmi.operators.arrays import Array, Sparse

_SHARE = 250_000  # the fewest nonzeros that are worth a thread


def _cores() -> int:
    usable = getattr(os, "sched_getaffinity", None)
    return min(len(usable(0)) if usable else os.cpu_count() or 1, 8)


def _view(kind: Any, shape: tuple[int, int], matrix: Sparse, top: int, bottom: int) -> Sparse:
    # SciPy's constructor would copy the slices.
    band, span = kind(shape), slice(matrix.indptr[top], matrix.indptr[bottom])
    band.data, band.indices = matrix.data[span], matrix.indices[span]
    band.indptr = matrix.indptr[top : bottom + 1] - matrix.indptr[top]
    return band


class Bands:
    """A CSR matrix as bands of rows with equal shares of the nonzeros, none of them copied."""

    def __init__(self, matrix: Sparse) -> None:
        count, columns = max(1, min(_cores(), matrix.nnz // _SHARE)), matrix.shape[1]
        cuts = np.searchsorted(matrix.indptr, np.arange(1, count) * (matrix.nnz // count))
        ends = list(pairwise([0, *cuts.tolist(), matrix.shape[0]]))
        self.rows = [slice(top, bottom) for top, bottom in ends]
        self.bands = [_view(sp.csr_array, (b - a, columns), matrix, a, b) for a, b in ends]
        self.transposes = [_view(sp.csc_array, (columns, b - a), matrix, a, b) for a, b in ends]

    def product(self, vector: Array) -> Array:
        return np.concatenate(_together(lambda k: self.bands[k] @ vector, len(self.bands)))

    def transposed_product(self, vector: Array) -> Array:
        parts = _together(lambda k: self.transposes[k] @ vector[self.rows[k]], len(self.bands))
        return sum(parts[1:], parts[0])


def _together(task: Callable[[int], Array], count: int) -> Sequence[Array]:
    """Threads live for one product only, so that none is left behind by a fork."""
    if count == 1:
        return [task(0)]
    with ThreadPoolExecutor(count - 1) as pool:
        others = [pool.submit(task, index) for index in range(1, count)]
        return [task(0), *(future.result() for future in others)]
