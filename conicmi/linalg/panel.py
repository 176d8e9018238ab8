"""A dense block of a matrix: the caller's own array, with a place and with scale factors."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from conicmi.operators.arrays import Array, Sparse
from conicmi.operators.stacked import as_entries

_CHUNK = 1 << 15  # entries that are worked on at one time: they fit the cache


class Panel(NamedTuple):
    """diag(row_factors) · data · diag(column_factors), on distinct rows and distinct columns."""

    data: Array
    rows: Array
    columns: Array
    row_factors: Array
    column_factors: Array

    @classmethod
    def whole(cls, data: Array, top: int = 0, left: int = 0) -> Panel:
        """The array as it is, with its first entry at (top, left)."""
        m, n = data.shape
        return cls.at(data, np.arange(top, top + m), np.arange(left, left + n))

    @classmethod
    def at(cls, data: Array, rows: Array, columns: Array) -> Panel:
        """The array as it is, on those rows and columns."""
        return cls(data, rows, columns, np.ones(rows.size), np.ones(columns.size))

    @property
    def T(self) -> Panel:
        return Panel(self.data.T, self.columns, self.rows, self.column_factors, self.row_factors)

    def values(self) -> Array:
        """A copy of the data with the factors applied."""
        return self.data * self.row_factors[:, None] * self.column_factors

    def scaled(self, rows: Array | None, columns: Array | None) -> Panel:
        """With the factors of the whole matrix's rows and columns."""
        down = self.row_factors if rows is None else self.row_factors * rows[self.rows]
        across = self.column_factors * (1.0 if columns is None else columns[self.columns])
        return Panel(self.data, self.rows, self.columns, down, across)

    def taken(self, chosen: Array) -> Panel:
        """Some of its own rows, by position: a view if they are consecutive."""
        rows, data = as_entries(chosen), self.data
        by_columns = not isinstance(rows, slice) and data.flags.f_contiguous
        data = data.T.take(chosen, axis=1).T if by_columns else data[rows]
        return Panel(
            data, self.rows[rows], self.columns, self.row_factors[rows], self.column_factors
        )

    def add_to(self, total: Array, factor: float = 1.0) -> None:
        """Add a multiple of it to a dense array, a few rows at a time."""
        down, across = factor * self.row_factors, self.column_factors
        columns, uniform = as_entries(self.columns), (across == across[0]).all()
        down = down * across[0] if uniform else down
        plain, height = uniform and (down == 1).all(), max(1, _CHUNK // across.size)
        for top in range(0, down.size, height):
            span = slice(top, top + height)
            values, rows = self.data[span], as_entries(self.rows[span])
            if not plain:
                values = values * down[span, None]
            if not uniform:
                values *= across
            scattered = not (isinstance(rows, slice) or isinstance(columns, slice))
            total[self.rows[span, None] if scattered else rows, columns] += values

    def magnitudes(self) -> Iterator[tuple[slice, Array]]:
        """The absolute values of the data, a few rows at a time."""
        height = max(1, _CHUNK // self.columns.size)
        for top in range(0, self.rows.size, height):
            yield slice(top, top + height), np.abs(self.data[top : top + height])

    def after(self, by_column: Sparse) -> list[Panel]:
        """The product of a CSC matrix with this. Data are shared where rows only move."""
        firsts = by_column.indptr[self.rows]
        uses = by_column.indptr[self.rows + 1] - firsts
        starts = np.append(0, uses.cumsum())
        places = np.arange(starts[-1]) + (firsts - starts[:-1]).repeat(uses)
        targets, values = by_column.indices[places], by_column.data[places]
        reached = np.bincount(targets) > 0
        touched, place = np.flatnonzero(reached), (reached.cumsum() - 1)[targets]
        if not touched.size:
            return []
        if touched.size == targets.size and uses.min() == uses.max():
            rows, factors = (each.reshape(uses.size, -1).T for each in (targets, values))
            return [
                self._replace(rows=moved.astype(np.intp), row_factors=self.row_factors * factor)
                for moved, factor in zip(rows, factors, strict=True)
            ]
        weights = values * self.row_factors.repeat(uses)
        if touched.size == targets.size:
            taken = self.taken(np.arange(uses.size).repeat(uses))
            return [taken._replace(rows=targets.astype(np.intp), row_factors=weights)]
        mixing = sp.csc_array((weights, place, starts), shape=(touched.size, uses.size))
        rows, ones = touched.astype(np.intp), np.ones(touched.size)
        return [self._replace(data=mixing @ self.data, rows=rows, row_factors=ones)]
