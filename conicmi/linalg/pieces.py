"""Collects the entries of a system. Their coordinates are worked out only for a new pattern."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import scipy.sparse as sp

from conicmi.linalg.grams import Pending
from conicmi.linalg.matrix import Matrix
from conicmi.linalg.panel import Panel
from conicmi.operators.arrays import Array, Sparse
from conicmi.operators.jacobians import Blocks, Jacobian, LowRank, Repeated
from conicmi.operators.sparse import compressed, row_numbers

NARROW = 12  # a low-rank block up to this width has fewer entries when it is formed
WIDE = 48  # a dense block from this width on is a panel, and not a list of entries
_PROBE = 3e-8  # nominal seconds for each entry of a block that is found from products
_STIFF = 1e-150  # stands in for a weight of 0 in a pivot -1/weight


class Pieces:
    """K as a diagonal, lists of sparse entries and panels. Lifting a product adds nodes.

    `keys` holds everything that the pattern depends on. Node -1 stands for one that is left out.
    """

    def __init__(self, diagonal: Array, symmetric: bool) -> None:
        self.symmetric, self.order = symmetric, diagonal.size
        self.diagonal = diagonal
        self.pivots: list[Array] = []  # of the added nodes
        self.signs: list[Array] = []
        self.keys: list[object] = [diagonal.size]
        self.coordinates: list[Callable[[], tuple[Array, Array]]] = []
        self.values: list[Array] = []
        self.panels: list[Pending] = []

    def sparse(self, matrix: Sparse, top: int = 0, transposed: bool = False) -> None:
        """Add a CSR matrix with its first row at `top`, or the transpose of that."""
        if matrix.data.size:
            self.keys += [top, transposed, matrix.indptr, matrix.indices]
            self.values.append(matrix.data)
            self.coordinates.append(
                lambda: (row_numbers(matrix) + top, matrix.indices)[:: -1 if transposed else 1]  # type: ignore[arg-type, return-value]
            )

    def panel(self, panel: Pending) -> None:
        self.keys += [panel.rows, panel.columns]
        self.panels.append(panel)

    def couple(self, top: int, below: Matrix, beside: Matrix) -> None:
        """Add `below` on the rows from `top` on, and the transpose of `beside` on those columns."""
        self.sparse(below.sparse, top)
        if not self.symmetric:
            self.sparse(beside.sparse, top, transposed=True)
        for panel in below.panels:
            self.panel(Pending.of(panel._replace(rows=panel.rows + top)))
        for panel in beside.panels:
            self.panel(Pending.of(panel._replace(rows=panel.rows + top).T))

    def lift(self, weights: Array, sign: int) -> int:
        """Add a node for each term `weight · l rᵀ`, to be coupled by l and r. Returns the first.

        `sign` is that of all the weights, or 0 if it is not known.
        """
        first, self.order = self.order, self.order + weights.size
        if sign:
            self.pivots.append(-sign / np.maximum(sign * weights, _STIFF))
        else:
            self.pivots.append(-1 / np.where(np.abs(weights) < _STIFF, _STIFF, weights))
        self.signs.append(np.full(weights.size, -sign))
        self.keys += [sign, weights.size]
        return first

    def place(self, nodes: Array, block: Jacobian, sign: int, factors: Array | None = None) -> None:
        """Add sign · F · block · F on those nodes, where F = diag(factors)."""
        count, width = block.count, block.width
        if width == 1:
            self._add_diagonal(nodes, sign * block.diagonal(), factors)
        elif isinstance(block, LowRank) and width > NARROW:
            base = np.broadcast_to(block.base, (count, width)).ravel()
            self._add_diagonal(nodes, sign * base, factors)
            self._add_low_rank(nodes, block, sign, factors)
        elif isinstance(block, Repeated) and sp.issparse(block.matrix):
            self._add_sparse(nodes, compressed(block.matrix), sign * block.weights, factors)
        elif width >= WIDE and _are_distinct(groups := nodes.reshape(count, width)):
            self._add_panels(
                groups, block, sign, np.ones(nodes.size) if factors is None else factors
            )
        else:
            values = sign * block.blocks()
            if factors is not None:
                values = values * factors.reshape(count, -1, 1) * factors.reshape(count, 1, -1)
            self.keys += [width, nodes]
            self.values.append(values.ravel())
            self.coordinates.append(
                lambda: (nodes.repeat(width), np.tile(nodes.reshape(count, width), width).ravel())
            )

    def _add_sparse(
        self, nodes: Array, matrix: Sparse, weights: Array, factors: Array | None
    ) -> None:
        firsts = matrix.shape[0] * np.arange(weights.size)[:, None]
        rows, columns = ((firsts + each).ravel() for each in (row_numbers(matrix), matrix.indices))
        values = (weights[:, None] * matrix.data).ravel()
        self.keys += [matrix.indptr, matrix.indices, nodes]
        self.values.append(values if factors is None else values * factors[rows] * factors[columns])
        self.coordinates.append(lambda: (nodes[rows], nodes[columns]))

    def _add_panels(self, groups: Array, block: Jacobian, sign: int, factors: Array) -> None:
        weighted, scales = cache(partial(_weighted, block)), factors.reshape(groups.shape)
        stored = isinstance(block, Blocks | Repeated)

        def make(index: int, kept: Array) -> Panel:
            (data, weight), group, scale = weighted()[index], groups[index], scales[index]
            return (
                Panel(data, group, group, sign * weight * scale, scale).taken(kept).T.taken(kept).T
            )

        for index, group in enumerate(groups):
            if (kept := np.flatnonzero(group >= 0)).size:
                seconds = 0.0 if stored else _PROBE * block.width**2
                self.panel(Pending(group[kept], group[kept], seconds, partial(make, index, kept)))

    def _add_diagonal(self, nodes: Array, values: Array, factors: Array | None) -> None:
        values = values if factors is None else values * factors**2
        self.diagonal += np.bincount(nodes + 1, values, self.diagonal.size + 1)[1:]

    def _add_low_rank(self, nodes: Array, block: LowRank, sign: int, factors: Array | None) -> None:
        count, rank, width = block.vectors.shape
        first = self.lift(sign * np.broadcast_to(block.weights, (count, rank)).ravel(), 0)
        values = block.vectors if factors is None else block.vectors * factors.reshape(count, 1, -1)

        def below() -> tuple[Array, Array]:
            added = np.arange(first, first + count * rank).repeat(width)
            return added, np.tile(nodes.reshape(count, width), rank).ravel()

        self.keys += [width, nodes]
        self.values += [values.flatten()] * (1 if self.symmetric else 2)
        self.coordinates.append(below)
        if not self.symmetric:
            self.coordinates.append(lambda: below()[::-1])


def _weighted(block: Jacobian) -> list[tuple[Array, float]]:
    """Each block as an array and a factor, so that a repeated matrix is not copied."""
    if isinstance(block, Repeated) and isinstance(block.matrix, np.ndarray):
        return [(block.matrix, weight) for weight in block.weights]
    return [(data, 1.0) for data in block.blocks()]


def _are_distinct(groups: Array) -> bool:
    ordered = np.sort(groups, axis=1)
    return not ((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] >= 0)).any()
