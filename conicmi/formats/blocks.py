"""Symmetric blocks, split into the independent parts that their sparsity shows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from conicmi.operators.arrays import Array, unpack


def packed_size(order: int) -> int:
    """The entries that a block has; a negative order stands for a diagonal block."""
    return -order if order < 0 else order * (order + 1) // 2


class Blocks:
    """Where each entry of some symmetric blocks lies in one packed vector.

    A block is semidefinite exactly when each connected component of its pattern is, so only
    the components are stored, the smallest first, each packed as `pack` does it.
    """

    def __init__(self, orders: Sequence[int], block: Array, i: Array, j: Array) -> None:
        """The pattern holds the entries (i, j) of the blocks numbered `block`."""
        self.orders = np.array(orders, dtype=np.int64)
        self._starts = np.concatenate([[0], np.cumsum(abs(self.orders))])
        component = _components(self._starts[-1], self._starts[block] + i, self._starts[block] + j)
        sizes = np.bincount(component)
        self._order = sizes[component]
        # The indices of all blocks, in the order in which they are stored.
        self._stored = np.lexsort((component, self._order))
        ranked = np.argsort(sizes, kind="stable")
        sizes = sizes[ranked]
        widths = sizes * (sizes + 1) // 2
        self._rank, self._base = np.empty((2, component.size), dtype=np.int64)
        self._rank[self._stored] = np.arange(component.size) - (sizes.cumsum() - sizes).repeat(
            sizes
        )
        self._base[self._stored] = (widths.cumsum() - widths).repeat(sizes)
        self._census = np.unique(sizes, return_counts=True)
        self.size = int(widths.sum())

    def locate(self, block: Array, i: Array, j: Array) -> tuple[Array, Array]:
        """The positions of entries of the pattern with i ≤ j, and their packing factors."""
        first, second = self._starts[block] + i, self._starts[block] + j
        row, column, order = self._rank[first], self._rank[second], self._order[first]
        positions = self._base[first] + row * order - row * (row + 1) // 2 + column
        return positions, np.where(i == j, 1.0, np.sqrt(2.0))

    def runs(self) -> Iterator[tuple[int, int, int]]:
        """(first position, order, count) for the components of each order."""
        start = 0
        for order, count in np.transpose(self._census).tolist():
            yield start, order, count
            start += count * packed_size(order)

    def unpack(self, packed: Array) -> list[Array]:
        """The blocks in their declared shapes: a matrix each, or a vector for a diagonal block."""
        strides = np.maximum(self.orders, 0)
        lengths = np.where(self.orders < 0, -self.orders, self.orders**2)
        ends = lengths.cumsum()
        flat, passed = np.zeros(lengths.sum()), 0
        for start, order, count in self.runs():
            indices = self._stored[passed : passed + count * order].reshape(count, order)
            passed += indices.size
            block = np.searchsorted(self._starts, indices[:, :1], side="right") - 1
            indices = indices - self._starts[block]
            rows = (ends - lengths)[block] + strides[block] * indices
            parts = packed[start : start + count * packed_size(order)].reshape(count, -1)
            flat[rows[:, :, None] + indices[:, None, :]] = unpack(parts)
        pieces = zip(np.split(flat, ends[:-1]), self.orders.tolist(), strict=False)
        return [piece if order < 0 else piece.reshape(order, order) for piece, order in pieces]


def _components(count: int, first: Array, second: Array) -> Array:
    if np.array_equal(first, second):
        return np.arange(count)
    from scipy.sparse.csgraph import connected_components

    graph = sp.csr_array((np.ones(first.size), (first, second)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)
