"""The quadratic sections of a QPS file, checked for symmetry and convexity."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from conicmi.formats.entries import Entries
from conicmi.formats.program import Quadratic
from conicmi.formats.source import Source
from conicmi.operators.arrays import Sparse

_ROUNDING = 5e-6  # of six significant digits, which is what the fixed columns often hold


@dataclass(frozen=True)
class QuadraticSection:
    """The entries under one header, which list one triangle or both."""

    keyword: str
    line: int
    entries: Entries

    def form(self, source: Source) -> Quadratic | None:
        """The symmetric matrix on the columns that it involves, or None if it is zero."""
        triangle = self.keyword in ("QUADOBJ", "QSECTION")
        values, i, j = self.entries.arrays(triangle=triangle, zeros=True)
        if not values.any():
            return None
        columns, places = np.unique(np.concatenate([i, j]), return_inverse=True)
        i, j = np.split(places, 2)
        matrix = sp.csr_array((values, (i, j)), shape=(columns.size, columns.size))
        if triangle:
            return Quadratic(columns, sp.csr_array(matrix + sp.triu(matrix, 1).T))
        unmatched = abs(values - matrix[j, i]) > 2 * _ROUNDING * abs(values)
        if unmatched.any():
            raise source.error(
                f"this entry has no equal mirror, and {self.keyword} must list both triangles",
                self.entries.lines[unmatched.argmax()],
            )
        return Quadratic(columns, sp.csr_array((matrix + matrix.T) / 2))

    def require_semidefinite(self, source: Source, matrix: Sparse, cause: str) -> None:
        """Refuse a matrix that rounding cannot have made from a positive semidefinite one."""
        from conicmi.expressions.definiteness import POSITIVE, structure_of

        if structure_of(matrix, POSITIVE) == POSITIVE:
            return
        # At a unit diagonal, an error of rounding is dominated by these multiples of the row sums.
        root = np.sqrt(np.maximum(matrix.diagonal(), 0.0))
        inverse = np.divide(1.0, root, out=np.zeros_like(root), where=root > 1e-50)
        slack = _ROUNDING * np.minimum(root * (abs(matrix) @ inverse), root.size * root**2)
        if structure_of(matrix + sp.diags_array(slack), POSITIVE) != POSITIVE:
            raise source.error(f"{cause}; conicmi solves convex problems only", self.line)
        source.note("this matrix is semidefinite only up to rounding; taken as convex", self.line)
