"""Positive semidefinite cones of one order, with Nesterov-Todd scaling."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from conicmi.operators.arrays import Array, triangle
from conicmi.solvers.interior.cones.base import Rotated



class Semidefinite(Rotated):
    """H maps Z to R Rᵀ Z R Rᵀ, where Rᵀ Z R = R⁻¹ S R⁻ᵀ = diag(λ).

    Small blocks are `rotated` into the eigenvectors of R Rᵀ. Large ones enter the Newton system
    through Schur complements, and H is only ever applied.
    """

    def __init__(self, rows: slice, count: int, order: int) -> None:
        self.rows, self.count, self.order = rows, count, order
        self.degree, self.width = count * order, order * (order + 1) // 2
        self.rotated = False
        self.border = self.border_pivots = np.zeros(0)
        self.seconds = 5e-4 + count * (1e-5 + 6e-7 * order**2 + 2.5e-9 * order**3)

    @cached_property
    def _places(self) -> tuple[Array, Array]:
        """Where each packed entry lies in a flat matrix, and each flat entry in a packed one."""
        rows, columns, _ = triangle(self.order)
        inverse = np.empty((self.order, self.order), dtype=np.intp)
        inverse[rows, columns] = inverse[columns, rows] = np.arange(self.width)
        return rows * self.order + columns, inverse

    def _unpack(self, flat: Array) -> Array:
        entries = flat.reshape(-1, self.width) / triangle(self.order)[2]
        return entries.take(self._places[1], axis=1)

    def _pack(self, matrices: Array) -> Array:
        entries = matrices.reshape(len(matrices), -1).take(self._places[0], axis=1)
        return (entries * triangle(self.order)[2]).ravel()

    def unit(self) -> Array:
        rows, columns, _ = triangle(self.order)
        return np.tile(rows == columns, self.count).astype(float)

    def violation(self, point: Array, dual: bool) -> float:
        return -np.linalg.eigvalsh(self._unpack(point)).min()

    def scale(self, s: Array, z: Array) -> None:
        s_root, z_root = np.linalg.cholesky(self._unpack(s)), np.linalg.cholesky(self._unpack(z))
        product = z_root.mT @ s_root
        if self.order > 30:
            squares, right = np.linalg.eigh(product.mT @ product)
            if not squares.min() > 0:
                raise np.linalg.LinAlgError("a point has left its semidefinite cone")
            self.spectrum = np.sqrt(squares)
            left = product @ right / self.spectrum[:, None, :]
        else:
            left, self.spectrum, right = np.linalg.svd(product)
            right = right.mT
        root = np.sqrt(self.spectrum)[:, None, :]
        self.s, self.root = s, root
        self.R, self.R_dual = s_root @ right / root, z_root @ left / root  # R and R⁻ᵀ
        self.latest: tuple[Array, Array, Array] | None = None
        if self.rotated:
            vectors, values, _ = np.linalg.svd(self.R)
            rows, columns, factors = triangle(self.order)
            first, second = vectors.mT[:, rows], vectors.mT[:, columns]
            pairs = first[..., rows] * second[..., columns] + first[..., columns] * second[..., rows]
            self.rotation = (pairs * np.outer(factors, factors / 2)).ravel()
            self.pivots = (values[:, rows] * values[:, columns]).ravel() ** 2

    def coordinates(self) -> tuple[Array, Array, Array, Array]:
        entries = np.arange(self.count * self.width).reshape(self.count, 1, self.width)
        columns, none = entries.repeat(self.width, axis=1).ravel(), np.zeros(0, dtype=np.intp)
        return entries.repeat(self.width), columns, none, none

    def response(self, y: Array, t: Array) -> Array:
        blocks = self.rotation.reshape(self.count, self.width, self.width)
        return ((self.pivots * y).reshape(self.count, 1, self.width) @ blocks).ravel()

    def apply(self, flat: Array, blocks: Array, inverse: bool) -> Array:
        """H or H⁻¹ on some of the blocks. Going through R keeps small eigenvalues accurate."""
        factor = self.R_dual if inverse else self.R
        if blocks.size < self.count:
            factor = factor[blocks]
        inner = factor.mT @ self._unpack(flat) @ factor
        return self._pack(factor @ ((inner + inner.mT) / 2) @ factor.mT)

    def _scaled(self, ds: Array, dz: Array) -> tuple[Array, Array]:
        if self.latest is None or True:
            a = self.R_dual.mT @ self._unpack(ds) @ self.R_dual
            self.latest = dz, a, self.R.mT @ self._unpack(dz) @ self.R
        return self.latest[1:]

    def corrector(self, target: float, ds: Array, dz: Array) -> Array:
        a, b = self._scaled(ds, dz)
        product = a @ b - target * np.eye(self.order)
        sums = self.spectrum[:, :, None] + self.spectrum[:, None, :]
        return self.s + self._pack(self.R @ ((product + product.mT) / sums) @ self.R.mT)

    def reach(self, ds: Array, dz: Array, least: float) -> float:
        relative = np.concatenate(self._scaled(ds, dz))
        relative /= np.tile(self.root * self.root.mT, (2, 1, 1))
        return max(least, -np.linalg.eigvalsh(relative).min())
