"""A change of basis that makes `Eigen` blocks diagonal, so that they are never formed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from conicmi.linalg.grams import FILLED, PASS, Densifier
from conicmi.linalg.matrix import Matrix
from conicmi.linalg.panel import Panel
from conicmi.linalg.products import same
from conicmi.operators.arrays import Array, Sparse
from conicmi.operators.sparse import refilled, row_numbers
from conicmi.operators.stacked import as_entries

_FEW = 5000  # entries, which a sparse pattern handles as fast as a dense array does


class Rotation:
    """T is the identity, except for one square block on each row of each array in `groups`."""

    def __init__(self, size: int, groups: Sequence[Array]) -> None:
        self.groups, self.moved = groups, np.zeros(size, dtype=bool)
        for nodes in groups:
            self.moved[nodes] = True
        self.still = still = np.flatnonzero(~self.moved)
        rows = [still, *(nodes.repeat(nodes.shape[1]) for nodes in groups)]
        columns = [still, *(np.tile(nodes, nodes.shape[1]).ravel() for nodes in groups)]
        self.layout = _Layout(np.concatenate(rows), np.concatenate(columns), (size, size))
        self.plans: dict[object, _Plan] = {}
        self.dense: dict[object, tuple[Matrix, Matrix]] = {}

    def refill(self, blocks: Sequence[Array]) -> None:
        """Take the blocks of T: for each group an array of shape (count, width, width)."""
        self.blocks, self.seconds = blocks, 0.0  # those of the dense products with it
        self.matrix = Matrix(self.layout([np.ones(self.still.size), *blocks]))

    def __call__(self, name: object, matrix: Matrix, axis: int) -> Matrix:
        """T · matrix on axis 0 and matrix · Tᵀ on axis 1, on a pattern kept under that name."""
        matrix = self._densified(name, matrix)
        sparse, plan = matrix.sparse, self.plans.get(name)
        if plan is None or not same(plan.key, (sparse.indptr, sparse.indices)):
            plan = self.plans[name] = _Plan(self, sparse, axis)
        panels = [panel.T if axis else panel for panel in matrix.panels]
        if any(self.moved[panel.rows].any() for panel in panels):
            panels = [part for panel in panels for part in self._turned(panel)]
        elif plan.still.size == sparse.data.size:
            return matrix
        return Matrix(plan(sparse.data, self.blocks), [p.T if axis else p for p in panels])

    def _densified(self, name: object, matrix: Matrix) -> Matrix:
        """A well filled matrix with its full lines as panels, which BLAS can rotate."""
        sparse = matrix.sparse
        if sparse.data.size < FILLED * sparse.shape[0] * sparse.shape[1] + _FEW:
            return matrix
        if name not in self.dense or self.dense[name][0] is not matrix:
            split = Densifier(sparse)(sparse.data)
            self.dense[name] = matrix, Matrix(split.sparse, matrix.panels + split.panels)
        return self.dense[name][1]

    def _turned(self, panel: Panel) -> list[Panel]:
        size, moved = self.moved.size, np.count_nonzero(self.moved[panel.rows])
        if not moved:
            return [panel]
        if 2 * moved < size:
            self.seconds += PASS * self.matrix.entries / size * panel.data.size
            return panel.after(self.matrix.T.sparse.T)
        data = np.zeros((size, panel.columns.size))
        data[panel.rows] = panel.data * panel.row_factors[:, None]
        for nodes, blocks in zip(self.groups, self.blocks, strict=True):
            data[nodes] = blocks @ data[nodes]
        self.seconds += 4 * PASS * data.size
        rows = np.flatnonzero(self.moved + np.bincount(panel.rows, minlength=size))
        return [
            panel._replace(data=data[as_entries(rows)], rows=rows, row_factors=np.ones(rows.size))
        ]


class _Layout:
    """A CSR matrix that is refilled from values listed like its distinct coordinates."""

    def __init__(self, rows: Array, columns: Array, shape: tuple[int, int]) -> None:
        self.pattern = sp.csr_array((np.arange(rows.size), (rows, columns)), shape=shape)

    def __call__(self, values: Sequence[Array]) -> Sparse:
        listed = np.concatenate([part.ravel() for part in values])
        return refilled(self.pattern, listed[self.pattern.data])


class _Plan:
    """Rotates sparse matrices of one pattern. The lines of a block all get their union pattern."""

    def __init__(self, rotation: Rotation, matrix: Sparse, axis: int) -> None:
        self.key = matrix.indptr, matrix.indices
        own, other = (row_numbers(matrix), matrix.indices)[:: -1 if axis else 1]
        self.still, length = np.flatnonzero(~rotation.moved[own]), matrix.shape[1 - axis]
        lines, crossings, self.groups = [own[self.still]], [other[self.still]], []
        for nodes in rotation.groups:
            place, width = np.full(rotation.moved.size, -1), nodes.shape[1]
            place[nodes.ravel()] = np.arange(nodes.size)
            entries = np.flatnonzero(place[own] >= 0)
            keys = place[own[entries]] // width * length + other[entries]
            order = np.argsort(keys, kind="stable")
            entries, keys = entries[order], keys[order]
            starts = np.flatnonzero(np.diff(keys, prepend=-1))
            block, crossing = np.divmod(keys[starts], max(length, 1))
            # A row for each block and each line that crosses it, with the entries where they meet.
            parts = (np.ones(keys.size), place[own[entries]], np.append(starts, keys.size))
            self.groups.append((entries, sp.csr_array(parts, shape=(starts.size, nodes.size))))
            lines.append(nodes[block].ravel())
            crossings.append(crossing.repeat(width))
        rows, columns = map(np.concatenate, (crossings, lines) if axis else (lines, crossings))
        self.layout = _Layout(rows, columns, matrix.shape)

    def __call__(self, values: Array, blocks: Sequence[Array]) -> Sparse:
        parts = [values[self.still]]
        for (entries, lines), rotations in zip(self.groups, blocks, strict=True):
            turned = rotations.mT.reshape(-1, rotations.shape[1])
            parts.append(refilled(lines, values[entries]) @ turned)
        return self.layout(parts)
