"""Block-diagonal derivatives: the Jacobians of proxes and the Hessians of smooth functions."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from conicmi.operators.arrays import Array, Sparse


def block_diagonal(blocks: Array) -> Sparse:
    """The CSR matrix with the given (count, rows, columns) blocks on its diagonal."""
    count, rows, columns = blocks.shape
    indices = np.arange(count * columns).reshape(count, 1, columns).repeat(rows, axis=1)
    starts = np.arange(count * rows + 1) * columns
    shape = (count * rows, count * columns)
    return sp.csr_array((blocks.flatten(), indices.ravel(), starts), shape=shape)


class Jacobian(ABC):
    """A symmetric matrix of `count` diagonal blocks, each of order `width`."""

    count: int
    width: int

    @abstractmethod
    def __matmul__(self, vector: Array) -> Array:
        """The exact product with a flat vector."""

    @abstractmethod
    def diagonal(self) -> Array:
        """The flat diagonal, or an estimate where it is costly. It serves to precondition."""

    def blocks(self) -> Array:
        """The exact blocks, of shape (count, width, width)."""
        probes = (np.tile(unit, self.count) for unit in np.eye(self.width))
        return np.stack([(self @ probe).reshape(self.count, -1) for probe in probes], axis=2)


class Diagonal(Jacobian):
    """A diagonal matrix."""

    def __init__(self, entries: Array) -> None:
        self.entries = entries
        self.count, self.width = entries.size, 1

    def __matmul__(self, vector: Array) -> Array:
        return self.entries * vector

    def diagonal(self) -> Array:
        return self.entries

    def blocks(self) -> Array:
        return self.entries.reshape(-1, 1, 1)


class Blocks(Jacobian):
    """Dense blocks, given as an array of shape (count, width, width)."""

    def __init__(self, entries: Array) -> None:
        self.entries = entries
        self.count, self.width = entries.shape[:2]

    def __matmul__(self, vector: Array) -> Array:
        return np.einsum("kij,kj->ki", self.entries, vector.reshape(self.count, -1)).ravel()

    def diagonal(self) -> Array:
        return np.einsum("kii->ki", self.entries).ravel()

    def blocks(self) -> Array:
        return self.entries


class LowRank(Jacobian):
    """Block k is diag(base[k]) + Σᵣ weights[k, r] vectors[k, r] vectors[k, r]ᵀ."""

    def __init__(self, base: Array, vectors: Array, weights: Array) -> None:
        self.base, self.vectors, self.weights = base, vectors, weights
        self.count, _, self.width = vectors.shape

    def __matmul__(self, vector: Array) -> Array:
        rows = vector.reshape(self.count, -1)
        along = self.weights * np.einsum("kri,ki->kr", self.vectors, rows)
        return (self.base * rows + np.einsum("kr,kri->ki", along, self.vectors)).ravel()

    def diagonal(self) -> Array:
        return (self.base + np.einsum("kr,kri->ki", self.weights, self.vectors**2)).ravel()

    def blocks(self) -> Array:
        blocks = (self.vectors * self.weights[:, :, None]).transpose(0, 2, 1) @ self.vectors
        index = np.arange(self.width)
        blocks[:, index, index] += self.base
        return blocks


class Repeated(Jacobian):
    """Block k is weights[k] times one dense or sparse matrix."""

    def __init__(self, matrix: Array | Sparse, weights: Array) -> None:
        self.matrix, self.weights = matrix, weights
        self.count, self.width = weights.size, matrix.shape[0]

    def __matmul__(self, vector: Array) -> Array:
        return ((self.matrix @ vector.reshape(self.count, -1).T) * self.weights).T.ravel()

    def diagonal(self) -> Array:
        return np.outer(self.weights, self.matrix.diagonal()).ravel()

    def blocks(self) -> Array:
        dense = self.matrix if isinstance(self.matrix, np.ndarray) else self.matrix.toarray()
        return self.weights[:, None, None] * dense


class Implicit(Jacobian):
    """Blocks known only through their product with a flat vector."""

    def __init__(self, product: Callable[[Array], Array], count: int, width: int) -> None:
        self.product, self.count, self.width = product, count, width

    def __matmul__(self, vector: Array) -> Array:
        return self.product(vector)

    def diagonal(self) -> Array:
        """Exact for narrow or diagonal blocks; otherwise the Euclidean size of each row."""
        if self.width <= 8:
            return np.einsum("kii->ki", self.blocks()).ravel()
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (4, self.count * self.width))
        return np.sqrt(np.mean([(self @ probe) ** 2 for probe in signs], axis=0))
