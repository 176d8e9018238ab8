"""Positive semidefinite cones of one order, scaled as by Nesterov and Todd."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from conicmi.operators.arrays import Array, pack, packed_order, places, triangle, unpack
from conicmi.operators.barriers.base import Barrier, InCone, Move, softened
from conicmi.operators.jacobians import Eigen, Jacobian, symmetric_products

_WIDEST = 1e5  # margins in an eigenvalue at the start: its square is a condition number
_EVEN = 1e4  # squares of singular values within this ratio lose too few digits to matter
_LARGE = 120  # the order from which sparse products and Lanczos steps pay
_KRYLOV = 60
_BENIGN = 500.0  # the condition of R up to which R Rᵀ is accurate enough


class Sandwich(Jacobian):
    """X ↦ f ∘ (G (f ∘ X) G) on packed matrices, with G = R Rᵀ and flat factors f.

    `dual` is R⁻ᵀ. A large block is only ever applied, or enters through a Schur complement.
    """

    def __init__(self, R: Array, dual: Array, factors: Array | None = None) -> None:
        self.R, self.dual, self.factors = R, dual, factors
        self.count, self.order = R.shape[:2]
        self.width = self.order * (self.order + 1) // 2

    @cached_property
    def square(self) -> Array:
        return self.R @ self.R.mT

    @cached_property
    def condition(self) -> float:
        """About the largest condition number of an R."""
        return float((_norm(self.R) * _norm(self.dual)).max())

    @property
    def benign(self) -> bool:
        """Whether `square` keeps the small eigenvalues accurate enough."""
        return self.condition < _BENIGN

    def __matmul__(self, vector: Array) -> Array:
        vector = vector if self.factors is None else self.factors * vector
        matrices = unpack(vector.reshape(self.count, -1))
        if self.benign:
            image = _congruent(self.square, matrices)
        else:
            middle = _congruent(self.R, matrices)
            image = self.R @ ((middle + middle.mT) / 2) @ self.R.mT
        return pack(image).ravel() if self.factors is None else self.factors * pack(image).ravel()

    def response(self, move: Array, implied: Array, limits: Array) -> Array:
        """Formed, the block has lost digits, which refinement must get to see."""
        return self @ move

    def diagonal(self) -> Array:
        (i, j, _), G = triangle(self.order), self.square
        entries = (G[:, i, i] * G[:, j, j] + (i != j) * G[:, i, j] ** 2).ravel()
        return entries if self.factors is None else entries * self.factors**2

    def blocks(self) -> Array:
        blocks = np.empty((self.count, self.width, self.width))
        congruence_matrix(self.square[:, None], np.ones(1), blocks)
        if self.factors is not None:
            blocks *= self.factors.reshape(self.count, 1, -1)
            blocks *= self.factors.reshape(self.count, -1, 1)
        return blocks

    def scaled(self, factors: Array) -> Jacobian:
        own = 1.0 if self.factors is None else self.factors
        return Sandwich(self.R, self.dual, own * factors)

    def inverse(self) -> Sandwich:
        return Sandwich(self.dual, self.R, None if self.factors is None else 1 / self.factors)

    def eigen(self) -> Jacobian:
        """The same matrix by its eigenvectors, at a cost of order⁴ for each block."""
        vectors, values, _ = np.linalg.svd(self.R)
        i, j, _ = triangle(self.order)
        form = Eigen(symmetric_products(vectors), (values[:, i] * values[:, j]) ** 2)
        return form if self.factors is None else form.scaled(self.factors)


class Semidefinite(InCone):
    """The stiffness maps Z to R Rᵀ Z R Rᵀ, where Rᵀ Z R = R⁻¹ S R⁻ᵀ = diag(spectrum).

    With positive `weights` it is the barrier of -weights · log det, whose products aim at the
    weights in place of μ.
    """

    def __init__(self, count: int, width: int, weights: Array | None = None) -> None:
        self.count, self.width, self.order = count, width, packed_order(width)
        self.weights = np.zeros(count) if weights is None else weights
        self.homogeneous = not self.weights.any()
        self.degree = self.order * int(np.count_nonzero(self.weights == 0))
        self.seconds = 4e-4 + count * (1e-5 + 4e-7 * self.order**2 + 1e-9 * self.order**3)

    def _split(self, flat: Array) -> Array:
        return unpack(flat.reshape(self.count, -1))

    def _place(self, s: Array, z: Array) -> None:
        super()._place(s, z)
        if not self.homogeneous:
            weighted = self.weights > 0
            self.gap = float(np.vdot(s[~weighted], z[~weighted]))
            misses = (s @ z - self.weights[:, None, None] * np.eye(self.order))[weighted]
            self.defect = float(np.sqrt(self.order * abs(np.vdot(misses, misses.mT))))

    def start(self, point: Array, normal: Array, margin: Array, normal_margin: Array) -> Move:
        units = [
            each.reshape(self.count, -1).mean(axis=1)[:, None] for each in (margin, normal_margin)
        ]
        units[1] = np.maximum(units[1], self.weights[:, None] / units[0])
        rows = (
            each.reshape(self.count, -1) / unit
            for each, unit in zip((point, normal), units, strict=True)
        )
        values, vectors = np.linalg.eigh(unpack(sum(rows)))
        wider = np.maximum(np.abs(values).max(axis=1, keepdims=True) / _WIDEST, 1.0)
        central = softened(values / wider)
        spectra = wider * units[1] / central, wider * units[0] * central
        # Packing drops the skew part, whose rounding error would outlast every step.
        self._place(*(unpack(pack((vectors * each[:, None]) @ vectors.mT)) for each in spectra))
        return pack(self.z).ravel(), -pack(self.s).ravel()

    def linearize(self) -> None:
        s_root, z_root = np.linalg.cholesky(self.s), np.linalg.cholesky(self.z)
        product = z_root.mT @ s_root
        squares, right = np.linalg.eigh(product.mT @ product)
        if (_EVEN * squares[:, 0] > squares[:, -1]).all():
            self.spectrum = np.sqrt(squares)
            left = product @ right / self.spectrum[:, None, :]
        else:
            left, self.spectrum, right = np.linalg.svd(product)
            right = right.mT
        self.root = np.sqrt(self.spectrum)[:, None, :]
        self.R, self.dual = s_root @ right / self.root, z_root @ left / self.root

    def stiffness(self, inverted: bool = False) -> Jacobian:
        return Sandwich(self.dual, self.R) if inverted else Sandwich(self.R, self.dual)

    def aim(self, target: float, predicted: Move | None = None, share: float = 1.0) -> Array:
        if predicted is None and not target and self.homogeneous:
            return self.s
        product = -np.maximum(target, self.weights)[:, None, None] * np.eye(self.order)
        if predicted is not None:
            product += _congruent(self.dual, predicted[0]) @ _congruent(self.R, predicted[1])
        sums = self.spectrum[:, :, None] + self.spectrum[:, None, :]
        return share * self.s + self.R @ ((product + product.mT) / sums) @ self.R.mT

    def offset(self, aim: Array) -> Array:
        return pack(aim).ravel()

    def follow(self, aim: Array, dpoint: Array, dnormal: Array) -> Move:
        return self._split(-dnormal), self._split(dpoint)

    def reach(self, move: Move, least: float) -> tuple[float, float]:
        found = []
        for factors, change in ((self.R / self.root, move[1]), (self.dual / self.root, move[0])):
            if self.order < _LARGE:
                lowest = _lowest(_congruent(factors, change), -least)
            else:
                lowest = min(map(_least_eigenvalue, factors, change))
            found.append(max(least, -lowest))
        return found[0], found[1]

    def conjugate(self) -> Barrier:
        return self.mapped(-1.0)


def congruence_matrix(maps: Array, signs: Array, out: Array) -> None:
    """Write the matrix of X ↦ Σₜ signs[t] Z X Zᵀ on packed matrices, for Z = maps[..., t, :, :]."""
    height, width = maps.shape[-2:]
    rows = np.ascontiguousarray(maps.swapaxes(-3, -2))
    (i, j, _), signed, top = triangle(width), signs * rows.mT, 0
    upper, lower = i * width + j, j * width + i
    for row in range(height):
        left, right = signed[..., row : row + 1, :, :], rows[..., row:, :, :]
        products = (left @ right if signs.size > 1 else left * right).reshape(*right.shape[:-2], -1)
        part = out[..., top : (top := top + height - row), :]
        np.add(products.take(upper, axis=-1), products.take(lower, axis=-1), out=part)
    out[..., places(height)[0].diagonal(), :] *= np.sqrt(0.5)
    out[..., places(width)[0].diagonal()] *= np.sqrt(0.5)


def _congruent(factor: Array, matrices: Array) -> Array:
    """factorᵀ X factor."""
    if factor.shape[-1] < _LARGE or 30 * np.count_nonzero(matrices) > matrices.size:
        return factor.mT @ matrices @ factor
    pairs = zip(matrices, factor, strict=True)
    return factor.mT @ np.array([sp.csr_array(matrix) @ each for matrix, each in pairs])


def _lowest(matrices: Array, floor: float) -> float:
    """The least eigenvalue, or `floor` if that is less, which a far cheaper factor shows."""
    try:
        np.linalg.cholesky(matrices - floor * np.eye(matrices.shape[-1]))
    except np.linalg.LinAlgError:
        return np.linalg.eigvalsh(matrices).min()
    return floor


def _norm(matrices: Array) -> Array:
    """An estimate of each matrix's spectral norm."""
    vectors = np.cos(np.arange(matrices.shape[-1]))[:, None]
    for _ in range(3):
        vectors = matrices.mT @ (matrices @ vectors)
        lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
        vectors = vectors / lengths
    return np.sqrt(lengths)


def _least_eigenvalue(factor: Array, matrix: Array) -> float:
    """A close lower estimate of the least eigenvalue of factorᵀ · matrix · factor, by Lanczos."""
    basis, tridiagonal = np.empty((_KRYLOV, len(matrix))), np.zeros((_KRYLOV + 1, _KRYLOV + 1))
    vector = np.random.default_rng(0).standard_normal(len(matrix))
    length = np.linalg.norm(vector)
    for k in range(_KRYLOV):
        basis[k] = vector / length
        vector = (matrix @ (factor @ basis[k])) @ factor
        tridiagonal[k, k] = basis[k] @ vector
        for _ in range(2):
            vector -= (basis[: k + 1] @ vector) @ basis[: k + 1]
        length = tridiagonal[k + 1, k] = np.linalg.norm(vector)
        if (exhausted := length < 1e-10) or (k > 10 and k % 4 == 3):
            values, vectors = np.linalg.eigh(tridiagonal[: k + 1, : k + 1])
            doubt = length * abs(vectors[k, 0])
            if exhausted or doubt < 3e-3 * max(abs(values[0]), 1.0):
                return values[0] - doubt
    return np.linalg.eigvalsh(factor.T @ matrix @ factor)[0]
