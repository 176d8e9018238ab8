"""Row and column factors that bring a matrix's entries near 1, whatever their units."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from conicmi.operators.arrays import Array
from conicmi.operators.sparse import row_numbers

_EVEN = 1.5  # logarithms that spread less than this need no balance
_NEGLIGIBLE = np.log(1e5)  # an entry this far below the largest of its row and column sets no scale
_SWEEPS, _REWEIGHTINGS = 12, 4
_SETTLED = 0.05  # a sweep that moves no logarithm further is the last
_SPREAD = 4.0  # squared norms within this ratio are equal enough


def balance_logarithms(matrix: Any, costs: Array, limits: Array) -> tuple[Array, Array]:
    """Squared column and row factors that bring a dense or CSR matrix near 1 in logarithm.

    Unlike passes over norms, the result hardly depends on the units of rows and columns. The
    costs and limits count as one more row and column, which ties separate blocks together. An entry
    that no choice of units can lift, such as 1e-60 among ones, loses its weight.
    """
    m, n = matrix.shape
    dense = isinstance(matrix, np.ndarray)
    values = np.abs(matrix[matrix != 0] if dense else matrix.data)
    own = np.log(values[(values > 0) & (values < np.inf)])
    if own.size == 0 or own @ own / own.size - (own.sum() / own.size) ** 2 < _EVEN**2:
        return np.ones(n), np.ones(m)
    rows, columns = matrix.nonzero() if dense else (row_numbers(matrix), matrix.indices)
    i = np.concatenate([rows, np.full(n, m), np.arange(m)])
    j = np.concatenate([columns, np.arange(n), np.full(m, n)])
    sizes = np.concatenate([values, costs, limits])
    keep = (sizes > 0) & (sizes < np.inf)
    graph = _Graph(i[keep], j[keep], np.log(sizes[keep]), (m + 1, n + 1))
    given = np.zeros(m + 1), np.zeros(n + 1)
    row, column = graph.fit(None, given[1])
    if (depths := graph.depths(row, column)).max() > _NEGLIGIBLE:
        # Least squares was misled, perhaps so far that the user's own units are the better start.
        if _loss(others := graph.depths(*given)) < _loss(depths):
            depths, column = others, given[1]
        for _ in range(_REWEIGHTINGS):
            row, column = graph.fit((_NEGLIGIBLE / np.maximum(depths, _NEGLIGIBLE)) ** 8, column)
            depths = graph.depths(row, column)
    return np.exp(2 * column[:n]), np.exp(2 * row[:m])


def even_norms(
    across: Callable[[Array], Array],
    down: Callable[[Array], Array],
    factors: tuple[Array, Array],
    passes: int,
) -> tuple[Array, Array, Array]:
    """Ruiz's passes over Euclidean norms, given products with the matrix of squared entries.

    Returns the squared column and row factors, and which columns have any entry.
    """
    columns, rows = factors
    for _ in range(passes):
        row_norms, column_norms = rows * across(columns), columns * down(rows)
        rows = rows / np.sqrt(np.where(row_norms > 0, row_norms, 1.0))
        columns = columns / np.sqrt(np.where(column_norms > 0, column_norms, 1.0))
        if max(_spread(row_norms), _spread(column_norms)) < _SPREAD:
            break
    return columns, rows, column_norms > 0


class _Graph:
    """The logarithms of the nonzero entries, with their rows and columns."""

    def __init__(self, i: Array, j: Array, logs: Array, shape: tuple[int, int]) -> None:
        self.i, self.j, self.logs, (self.m, self.n) = i, j, logs, shape

    def fit(self, weights: Array | None, column: Array) -> tuple[Array, Array]:
        """Weighted least squares, by alternating means."""
        i, j = self.i, self.j

        def sums(lines: Array, values: Array, count: int) -> Array:
            return np.bincount(lines, values if weights is None else weights * values, count)

        in_row, in_column = np.bincount(i, weights, self.m), np.bincount(j, weights, self.n)
        per_row, per_column = (-1 / np.where(each > 0, each, 1.0) for each in (in_row, in_column))
        of_rows, of_columns = sums(i, self.logs, self.m), sums(j, self.logs, self.n)
        for _ in range(_SWEEPS):
            row = per_row * (of_rows + sums(i, column.take(j), self.m))
            before, column = column, per_column * (of_columns + sums(j, row.take(i), self.n))
            if np.abs(column - before).max() < _SETTLED:
                break
        return row, column

    def depths(self, row: Array, column: Array) -> Array:
        """How far each scaled entry lies below the largest of its row or column, if less."""
        scaled = self.logs + row[self.i] + column[self.j]
        in_row, in_column = np.full(self.m, -np.inf), np.full(self.n, -np.inf)
        np.maximum.at(in_row, self.i, scaled)
        np.maximum.at(in_column, self.j, scaled)
        return np.minimum(in_row[self.i], in_column[self.j]) - scaled


def _loss(depths: Array) -> float:
    return float((np.minimum(depths, _NEGLIGIBLE) ** 2).sum())


def _spread(norms: Array) -> float:
    norms = norms[norms > 0]
    return float(norms.max() / norms.min()) if norms.size else 1.0
