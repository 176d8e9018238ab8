"""The constraint that a matrix be symmetric, for the atoms that are defined only there."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from conicmi.expressions import Constraint, Expression
from conicmi.expressions.atom import Atom
from conicmi.expressions.facts import AFFINE
from conicmi.operators.forms import Apply, Form

_ROUNDING = 1e-11


class Asymmetry(Atom):
    """The entries above the diagonal minus their mirror images."""

    symbol = "asymmetry"
    lowers = True

    def infer_shape(self) -> tuple[int, ...]:
        *batch, _, order = self.args[0].shape
        return (*batch, order * (order - 1) // 2)

    def convexity(self, varying: Sequence[bool], signs: Sequence[int]) -> int:
        return AFFINE

    def _sides(self, matrices: Any) -> tuple[Any, Any]:
        rows, columns = np.triu_indices(matrices.shape[-1], 1)
        return matrices[..., rows, columns], matrices[..., columns, rows]

    def numeric(self, *values: Any) -> Any:
        return np.subtract(*self._sides(values[0]))

    def lower(self, args: Sequence[Any], apply: Apply) -> Form:
        """Rounding in equal coefficients is dropped: scaled up, it would be a constraint."""
        form = args[0]
        above, below = self._sides(np.arange(form.size).reshape(self.args[0].shape))
        gap = Form.add([form.take(above.ravel()), form.take(below.ravel()).scale(-1.0)]).compact()
        sizes = np.zeros(form.columns.max(initial=0) + 1)
        np.maximum.at(sizes, form.columns, np.abs(form.weights))
        weights = gap.weights * (np.abs(gap.weights) > _ROUNDING * sizes[gap.columns])
        offset = gap.offset * (np.abs(gap.offset) > _ROUNDING * np.abs(form.offset).max())
        return Form(gap.columns, weights, offset, gap.starts).compact()


def symmetry(matrix: Expression) -> list[Constraint]:
    """matrix == matrix.T, unless that holds by construction."""
    if matrix.is_constant() or matrix.shape[-1] == 1 or matrix.is_symmetric():
        return []
    return [Asymmetry(matrix) == 0]
