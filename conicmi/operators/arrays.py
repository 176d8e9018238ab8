"""Array types shared by every layer, and the packed form of symmetric matrices."""

from functools import lru_cache
from math import isqrt
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Sparse: TypeAlias = Any  # a scipy.sparse array; SciPy ships no types
Step: TypeAlias = float | Array

_PIECE = 8192  # entries of an inner product that BLAS takes in one thread

# Until one large block has been freed, glibc hands the memory of every middling temporary back to
# the system, and each step of a solve pays to map it again. This block is never touched.
np.empty(1 << 24, dtype=np.uint8)


def inner(first: Array, second: Array) -> float:
    """The inner product of two vectors, for use in every iteration.

    BLAS gets a long one in pieces, for which it wakes no threads. Those would go on spinning, and
    slow a threaded sparse product.
    """
    if (rest := first.size % _PIECE) == first.size:
        return first.dot(second)
    pieces = np.vecdot(first[rest:].reshape(-1, _PIECE), second[rest:].reshape(-1, _PIECE))
    return np.add.reduce(pieces) + first[:rest].dot(second[:rest])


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


@lru_cache(maxsize=64)
def places(order: int) -> tuple[Array, Array]:
    """Each matrix entry's place in the packed vector, and each packed one's in the flat matrix."""
    rows, columns, _ = triangle(order)
    packed = np.empty((order, order), dtype=np.intp)
    packed[rows, columns] = packed[columns, rows] = np.arange(rows.size)
    return packed, rows * order + columns


def pack(matrices: Array) -> Array:
    """Pack symmetric matrices of shape (..., n, n) into vectors of shape (..., n(n+1)/2)."""
    order = matrices.shape[-1]
    flat = matrices.reshape(*matrices.shape[:-2], order * order)
    return flat.take(places(order)[1], axis=-1) * triangle(order)[2]


def unpack(vectors: Array) -> Array:
    """Undo `pack`."""
    order = packed_order(vectors.shape[-1])
    return (vectors / triangle(order)[2]).take(places(order)[0], axis=-1)
