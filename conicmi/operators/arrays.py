"""Array types shared by every layer, and the packed form of symmetric matrices."""

from functools import lru_cache
from math import isqrt
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Sparse: TypeAlias = Any  # a scipy.sparse array; SciPy ships no types
Step: TypeAlias = float | Array


def inner(first: Array, second: Array) -> float:
    """The inner product of two vectors, for use in every iteration.

    A long one avoids BLAS, whose threads would go on spinning and slow a threaded sparse product.
    """
    return first.dot(second) if first.size <= 10_000 else np.einsum("i,i", first, second)


@lru_cache(maxsize=64)
def triangle(order: int) -> tuple[Array, Array, Array]:
    """Rows, columns and factors of the packed entries: the upper triangle, row by row.

    Entries off the diagonal carry the factor √2, so that packing preserves inner products.
    """
    rows, columns = np.triu_indices(order)
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2.0))


def packed_order(width: int) -> int:
    """The order of the symmetric matrix that packs into `width` entries."""
    return (isqrt(8 * width + 1) - 1) // 2


def pack(matrices: Array) -> Array:
    """Pack symmetric matrices of shape (..., n, n) into vectors of shape (..., n(n+1)/2)."""
    rows, columns, factors = triangle(matrices.shape[-1])
    return matrices[..., rows, columns] * factors


def unpack(vectors: Array) -> Array:
    """Undo `pack`."""
    order = packed_order(vectors.shape[-1])
    rows, columns, factors = triangle(order)
    matrices = np.empty((*vectors.shape[:-1], order, order))
    matrices[..., rows, columns] = matrices[..., columns, rows] = vectors / factors
    return matrices
