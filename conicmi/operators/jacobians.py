"""Block-diagonal derivatives: the Jacobians of proxes and the Hessians of smooth functions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from conicmi.operators.arrays import Array, Sparse, triangle

_MANY, _NARROW = 500, 6  # so many blocks of at most this width multiply faster as a sparse matrix


def block_diagonal(blocks: Array) -> Sparse:
    """The CSR matrix with the given (count, rows, columns) blocks on its diagonal."""
    count, rows, columns = blocks.shape
    indices = np.arange(count * columns).reshape(count, 1, columns).repeat(rows, axis=1)
    starts = np.arange(count * rows + 1) * columns
    shape = (count * rows, count * columns)
    return sp.csr_array((blocks.flatten(), indices.ravel(), starts), shape=shape)


def block_product(blocks: Array) -> Callable[[Array], Array]:
    """The product of square blocks with a flat vector, made for repeated use."""
    count, width, _ = blocks.shape
    if count < _MANY or width > _NARROW:
        return lambda vector: np.einsum("kij,kj->ki", blocks, vector.reshape(count, -1)).ravel()
    places = np.arange(count + 1, dtype=np.int32)
    return sp.bsr_array((np.ascontiguousarray(blocks), places[:-1], places)).__matmul__


def reflections(axes: Array) -> Array:
    """For each unit column, orthonormal rows whose first is ± that column."""
    mirror = axes.copy()
    mirror[0] += np.copysign(1.0, axes[0])
    outer = mirror[:, None] * (mirror / -np.abs(mirror[0]))
    outer[np.diag_indices(len(axes))] += 1.0
    return outer.transpose(2, 0, 1)


def symmetric_products(vectors: Array) -> Array:
    """For each orthogonal matrix, the packed u vᵀ + v uᵀ of its columns as orthonormal rows."""
    i, j, factors = triangle(vectors.shape[-1])
    first, second = vectors.mT[:, i], vectors.mT[:, j]
    pairs = first[..., i] * second[..., j] + first[..., j] * second[..., i]
    return pairs * np.outer(factors, factors / 2)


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

    def spectrum(self) -> tuple[Array, Array]:
        """Each block's eigenvalues, in any order, and its orthonormal eigenvectors as rows."""
        values, vectors = np.linalg.eigh(self.blocks())
        return values, vectors.mT

    def response(self, move: Array, implied: Array, limits: Array) -> Array:
        """The product with a move, given the value that an equation implies for it.

        An eigenvalue beyond its block's limit would magnify the rounding of the move, so there
        the equation is trusted. Elsewhere that would hide its error, if one can tell them apart.
        """
        return implied

    def scaled(self, factors: Array) -> Jacobian:
        """diag(factors) · this · diag(factors), for flat factors that are not zero."""
        return Scaled(self, factors)


class Scaled(Jacobian):
    """diag(factors) · inner · diag(factors)."""

    def __init__(self, inner: Jacobian, factors: Array) -> None:
        self.inner, self.factors = inner, factors
        self.count, self.width = inner.count, inner.width

    def __matmul__(self, vector: Array) -> Array:
        return self.factors * (self.inner @ (self.factors * vector))

    def diagonal(self) -> Array:
        return self.factors**2 * self.inner.diagonal()

    def blocks(self) -> Array:
        factors = self.factors.reshape(self.count, -1)
        return self.inner.blocks() * factors[:, :, None] * factors[:, None, :]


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

    def scaled(self, factors: Array) -> Jacobian:
        return Diagonal(self.entries * factors**2)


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

    def spectrum(self) -> tuple[Array, Array]:
        if self.vectors.shape[1] != 1 or np.shape(self.base) != (self.count, 1):
            return super().spectrum()
        axes = self.vectors[:, 0].T.copy()
        squares, values = np.einsum("ik,ik->k", axes, axes), self.base.repeat(self.width, axis=1)
        values[:, :1] += self.weights * squares[:, None]
        axes[0] += squares == 0
        return values, reflections(axes / np.sqrt(squares + (squares == 0)))

    def scaled(self, factors: Array) -> Jacobian:
        factors = factors.reshape(self.count, -1)
        return LowRank(self.base * factors**2, self.vectors * factors[:, None], self.weights)


class Spiked(LowRank):
    """The same with one base for each block, and orthonormal vectors."""

    def response(self, move: Array, implied: Array, limits: Array) -> Array:
        moves, given = move.reshape(self.count, -1), implied.reshape(self.count, -1)
        rest = np.where(self.base > limits, given, self.base * moves)
        of_move, of_given, of_rest = (
            np.einsum("kri,ki->kr", self.vectors, rows) for rows in (moves, given, rest)
        )
        values = self.base + self.weights
        along = np.where(values > limits, of_given, values * of_move) - of_rest
        return (rest + np.einsum("kr,kri->ki", along, self.vectors)).ravel()

    def scaled(self, factors: Array) -> Jacobian:
        rows = factors.reshape(self.count, -1)
        if not (np.abs(rows) == np.abs(rows[:, :1])).all():
            return super().scaled(factors)
        squares, signs = rows[:, :1] ** 2, np.sign(rows)[:, None]
        return Spiked(self.base * squares, self.vectors * signs, self.weights * squares)


class Eigen(Jacobian):
    """Block k is Σᵣ values[k, r] v vᵀ with v = vectors[k, r]. Its inverse is Σᵣ u uᵀ/values[k, r].

    The u = duals[k, r] have unit length, and are the v themselves where those are orthonormal.
    Unlike the entries of a block, this keeps eigenvalues far below the rounding of the largest.
    """

    def __init__(self, vectors: Array, values: Array, duals: Array | None = None) -> None:
        self.vectors, self.values = vectors, values
        self.duals = vectors if duals is None else duals
        self.count, self.width = values.shape

    @classmethod
    def of_roots(cls, vectors: Array, duals: Array) -> Eigen:
        """Σᵣ v vᵀ, given also the u of any length with u·v = 1 for equal r and 0 for others."""
        squares = np.einsum("kri,kri->kr", duals, duals)
        lengths = np.sqrt(squares)[:, :, None]
        return cls(vectors * lengths, 1 / squares, duals / lengths)

    @cached_property
    def along(self) -> Callable[[Array], Array]:
        """From a flat vector to its products with the v."""
        return block_product(self.vectors)

    @cached_property
    def coefficients(self) -> Callable[[Array], Array]:
        """From a flat vector to its products with the u, by which `combine` restores it."""
        return self.along if self.duals is self.vectors else block_product(self.duals)

    @cached_property
    def combine(self) -> Callable[[Array], Array]:
        """From flat coefficients to that sum of the v."""
        return block_product(self.vectors.mT)

    def __matmul__(self, vector: Array) -> Array:
        return self.combine(self.values.ravel() * self.along(vector))

    def response(self, move: Array, implied: Array, limits: Array) -> Array:
        stiff, own = (self.values > limits).ravel(), self.values.ravel() * self.along(move)
        return self.combine(np.where(stiff, self.coefficients(implied), own))

    def diagonal(self) -> Array:
        return np.einsum("kr,kri->ki", self.values, self.vectors**2).ravel()

    def blocks(self) -> Array:
        return (self.vectors * self.values[:, :, None]).mT @ self.vectors

    def scaled(self, factors: Array) -> Jacobian:
        across, roots = factors.reshape(self.count, 1, -1), np.sqrt(self.values)[:, :, None]
        return Eigen.of_roots(self.vectors * (roots * across), self.duals / (roots * across))


class Repeated(Jacobian):
    """Block k is weights[k] times one dense or sparse matrix."""

    def __init__(self, matrix: Array | Sparse, weights: Array) -> None:
        self.matrix, self.weights = matrix, weights
        self.count, self.width = weights.size, matrix.shape[0]

    def __matmul__(self, vector: Array) -> Array:
        if self.count == 1:
            return self.weights[0] * (self.matrix @ vector)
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
