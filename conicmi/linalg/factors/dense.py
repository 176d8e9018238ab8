"""Dense factors, by LAPACK: Cholesky's for what is definite, and LU for the rest."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from conicmi.linalg.factors.base import BUMPS, Cost, Factor
from conicmi.linalg.graph import Graph, Values
from conicmi.linalg.products import DENSE_FLOP
from conicmi.linalg.threads import released
from conicmi.operators.arrays import Array
from conicmi.operators.stacked import as_entries

Inverse = Callable[[Array, bool], Array]  # of a right-hand side, and whether to transpose

_PIVOTED = 200  # the order up to which an indefinite matrix can afford pivoting throughout


def _main_sign(signs: Array, symmetric: bool) -> int:
    """The sign of the pivots that Cholesky's method takes; 0 if it takes none."""
    sign = 1 if signs.sum() >= 0 else -1
    return sign if symmetric and (signs.size > _PIVOTED or (signs == sign).all()) else 0


def dense_cost(signs: Array, symmetric: bool) -> Cost:
    """For a matrix whose pivots have these signs."""
    order, sign = float(signs.size), _main_sign(signs, symmetric)
    pivoted = float(np.count_nonzero(signs != sign)) if sign else order
    flops = (order**3 + pivoted**3) / 3 + (order - pivoted) * pivoted**2
    arrays = 2 if pivoted == 0 else 4
    seconds = 3e-5 + 1.2 * DENSE_FLOP * flops + 2e-9 * arrays * order**2
    return Cost(seconds, 8 * arrays * order**2, 5e-6 + 4e-10 * order**2)


class Dense(Factor):
    """The whole matrix as one array."""

    route = "dense"

    def __init__(self, graph: Graph) -> None:
        self.graph, self.flat = graph, np.zeros(0)
        self.cost = dense_cost(graph.signs, graph.symmetric)
        rows, columns, _ = graph.directed(np.arange(graph.high.size))
        self.places, self.mirrors = rows * graph.order + columns, columns * graph.order + rows

    def assemble(self, values: Values, sign: int) -> Array:
        """sign · K, in the array that held the last factors."""
        order = self.graph.order
        if self.flat.size:
            self.flat.fill(0.0)
        else:
            self.flat = np.zeros(order * order)
        flat, edges = self.flat, sign * values.edges
        flat[:: order + 1], flat[self.places] = sign * values.diagonal, edges
        if self.graph.symmetric:
            flat[self.mirrors] = edges
        matrix = flat.reshape(order, order)
        for panel in values.panels:
            panel.add_to(matrix, sign)
        return matrix

    def update(self, values: Values) -> None:
        signs = np.where(self.graph.signs, self.graph.signs, np.sign(values.diagonal))
        self.inverse: Inverse = lambda rhs, transposed: rhs
        self.sign = sign = _main_sign(signs, self.graph.symmetric)
        if not signs.size:
            return
        with released(self.cost.seconds):
            for bump in BUMPS[:-3] if sign else ():  # a matrix that needs more is indefinite
                matrix = self.assemble(values, sign)
                if bump:
                    # Rounding is relative to the diagonal before the panels cancelled part of it.
                    own = np.maximum(np.abs(values.diagonal), np.abs(matrix.diagonal()))
                    self.flat[:: own.size + 1] += bump * own * sign * signs
                if inverse := _cholesky(matrix, sign * signs):
                    self.inverse = inverse
                    return
                if (signs != sign).any():
                    break
            self.sign, self.inverse = 1, _lu(self.assemble(values, 1), signs)

    def solve(self, rhs: Array, transposed: bool) -> Array:
        return self.inverse(self.sign * rhs, transposed)


def _cholesky(matrix: Array, signs: Array) -> Inverse | None:
    """Factor the block of positive pivots, if it is definite, and then its complement by LU."""
    first, last = as_entries(np.flatnonzero(signs > 0)), np.flatnonzero(signs <= 0)
    block = np.ascontiguousarray(matrix[first][:, first])
    lower, failed = lapack.dpotrf(block.T, lower=True, overwrite_a=True, clean=False)
    if failed or not np.isfinite(lower.diagonal()).all():
        return None

    def triangular(rhs: Array, transposed: bool) -> Array:
        return blas.dtrsv(lower, rhs, lower=True, trans=transposed)

    if not last.size:
        return lambda rhs, transposed: triangular(triangular(rhs, False), True)
    rows = matrix[last]
    border = blas.dtrsm(1.0, lower, rows[:, first].T, lower=True)
    complement = _lu(rows[:, last] - border.T @ border, signs[last])

    def inverse(rhs: Array, transposed: bool) -> Array:
        half, result = triangular(rhs[first], False), np.empty(rhs.size)
        result[last] = end = complement(rhs[last] - half @ border, False)
        result[first] = triangular(half - border @ end, True)
        return result

    return inverse


def _lu(matrix: Array, signs: Array) -> Inverse:
    """Factor with partial pivoting, which compares entries and so needs their units alike."""
    work = np.abs(matrix, order="C")
    largest = np.maximum(work.max(axis=1), work.max(axis=0))
    if not (largest.min() > 0 and largest.max() < np.inf):
        raise np.linalg.LinAlgError("the system is singular")
    scales = largest**-0.5
    matrix *= scales
    for bump in BUMPS:
        np.multiply(matrix, scales[:, None], out=work)
        if bump:
            work.ravel()[:: len(work) + 1] += bump * signs
        # These are the factors of the transpose, which is how LAPACK reads an array in C order.
        factors, pivots, failed = lapack.dgetrf(work.T, overwrite_a=True)
        if not failed:
            break
    else:
        raise np.linalg.LinAlgError("the system is singular")

    def inverse(rhs: Array, transposed: bool) -> Array:
        return scales * lapack.dgetrs(factors, pivots, scales * rhs, trans=not transposed)[0]

    return inverse
