"""Takes curved cones out of the system (F' + D) dz = rhs, before anything is factored."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from conicmi.linalg.grams import PASS
from conicmi.linalg.products import DENSE_FLOP
from conicmi.operators.arrays import Array, Sparse
from conicmi.operators.jacobians import Blocks, Eigen, Jacobian
from conicmi.operators.sparse import row_numbers, transposed_view
from conicmi.operators.stacked import Entries

_FILLED = (
    0.25  # the share of nonzeros from which a dense matrix multiplies faster than a sparse one
)
_LISTED = 400  # operations of BLAS that take as long as a step spends on one sparse coefficient
_GROWTH = 16  # entries that the cones may add to the system for each one that they take out
_HELD = 2e7  # the most entries of dense coefficients
_MOST = 20  # unknowns of one cone, beyond which its products are better left to BLAS


class Elimination(ABC):
    """Cones on some `entries` of z, whose rows of F' are `coupling`.

    Its columns are the other side of z, from `first` on. As F' is skew there, each cone adds the
    dense couplingᵀ D⁻¹ coupling to that side's own D, on the unknowns that it involves.
    """

    seconds: float  # the nominal cost of `complements`

    def __init__(self, entries: Entries, coupling: Sparse, first: int) -> None:
        self.entries, self.others = entries, slice(first, first + coupling.shape[1])
        dense = coupling.nnz > _FILLED * coupling.shape[0] * coupling.shape[1]
        self.coupling = coupling.toarray() if dense else coupling
        self.transpose = self.coupling.T if dense else transposed_view(coupling)

    @abstractmethod
    def complements(self, stiffness: Any, blank: bool) -> list[tuple[Entries, Jacobian]]:
        """Take a new D. Returns what the other side gains, or only its shape if `blank`."""

    @abstractmethod
    def divide(self, vector: Array) -> Array:
        """D⁻¹ · vector."""

    def reduce(self, rhs: Array, reduced: Array) -> None:
        """Add to the right side of the other equations."""
        reduced[self.others] += self.transpose @ self.divide(rhs[self.entries])

    def recover(self, rhs: Array, dz: Array) -> Array:
        """Write the cones' entries of dz, given the others. Returns their D dz."""
        image = rhs[self.entries] - self.coupling @ dz[self.others]
        dz[self.entries] = self.divide(image)
        return image


class Narrow(Elimination):
    """Many cones of a few entries each, in y. They are assembled as finite elements are.

    `columns` has a row of unknowns for each of the `used` cones. Without those it is a single row
    that all share. `local` holds the coefficients of each cone in its unknowns.
    """

    def __init__(
        self, entries: Entries, coupling: Sparse, columns: Array, used: Array | None, local: Array
    ) -> None:
        super().__init__(entries, coupling, 0)
        self.columns, self.used, self.local = columns, used, local
        self.seconds = 3e-5 + local.size * (PASS + DENSE_FLOP * columns.shape[1])

    @classmethod
    def of(cls, entries: Entries, coupling: Sparse, width: int, free: Array) -> Narrow | None:
        """None if it would fill the system. Only the `free` unknowns are in the system."""
        (height, n), kept = coupling.shape, free[coupling.indices]
        cones, rows = np.divmod(row_numbers(coupling)[kept], width)
        columns, values = coupling.indices[kept], coupling.data[kept]
        involved = np.bincount(columns, minlength=n) > 0
        size = int(involved.sum())
        shared = height * size < min(max(2, _LISTED / max(size, 1)) * values.size, _HELD)
        if shared and 0 < size <= height:
            local = np.zeros((height // width, width, size))
            local[cones, rows, (involved.cumsum() - 1)[columns]] = values
            return cls(entries, coupling, np.flatnonzero(involved)[None], None, local)
        pairs, places = np.unique(cones * np.int64(n) + columns, return_inverse=True)
        lengths = np.bincount(pairs // n)
        used, size = np.flatnonzero(lengths), int(lengths.max(initial=0))
        if not 0 < used.size * size**2 <= _GROWTH * values.size or size > _MOST:
            return None
        # A cone with fewer unknowns repeats its last one, with coefficients of zero.
        starts = lengths.cumsum() - lengths
        slots = starts[used, None] + np.minimum(np.arange(size), lengths[used, None] - 1)
        local = np.zeros((width, size, used.size))
        local[rows, places - starts[cones], (np.cumsum(lengths > 0) - 1)[cones]] = values
        return cls(entries, coupling, pairs[slots] % n, used, local)

    def complements(self, stiffness: Eigen, blank: bool) -> list[tuple[Entries, Jacobian]]:
        # The cones are the last axis, so that each of NumPy's loops is a long one.
        roots = stiffness.duals.transpose(1, 2, 0) / np.sqrt(stiffness.values.T)[:, None]
        self.roots = np.ascontiguousarray(roots)
        if self.used is None:
            rows = (self.roots.transpose(2, 0, 1) @ self.local).reshape(-1, self.columns.size)
            return [(self.columns[0], Blocks((rows.T @ rows)[None]))]
        rows = np.einsum("rik,ijk->rjk", self.roots.take(self.used, axis=2), self.local)
        blocks = np.einsum("rik,rjk->ijk", rows, rows).transpose(2, 0, 1)
        return [(self.columns.ravel(), Blocks(blocks))]

    def divide(self, vector: Array) -> Array:
        columns = np.ascontiguousarray(vector.reshape(-1, len(self.roots)).T)
        along = np.einsum("rik,ik->rk", self.roots, columns)
        result = np.empty(columns.shape[::-1])
        for entry, row in zip(result.T, np.einsum("rik,rk->ik", self.roots, along), strict=True):
            entry[:] = row
        return result.ravel()
