"""The unknowns of a model."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from conicmi.expressions import data
from conicmi.expressions.facts import AFFINE
from conicmi.expressions.leaf import Leaf
from conicmi.operators.arrays import Array


class Variable(Leaf):
    """An array of real unknowns.

    The attributes are `nonneg`, `nonpos`, `pos`, `neg`, `symmetric`, `diag`, `PSD` and `NSD`
    (flags), `bounds=[lower, upper]` (numbers, arrays, Parameters or None) and `sparsity` (the
    indices of the entries that may be nonzero). `value` is a starting point. After a solve,
    `attribute_duals` holds their multipliers under "lower", "upper", "PSD" and "NSD".
    """

    _role = "variable"
    _prefix = "var"
    _numbers = itertools.count(1)
    _curvature = AFFINE
    _parametric = False

    def __init__(
        self,
        shape: int | Iterable[int] = (),
        name: str | None = None,
        *,
        value: Any = None,
        **attributes: Any,
    ) -> None:
        self.attribute_duals: dict[str, Any] = {}
        super().__init__(shape, name, value, attributes)

    def limits(self) -> tuple[Array, Array] | None:
        """The lower and upper bound of every entry in C order, from sign, bounds and sparsity.

        Bounds that hold Parameters are read at their present values, and may then cross.
        """
        if not (self._sign or self._bounds or self.sparse_idx is not None):
            return None
        lower, upper = self._range()
        return np.full(self.shape, lower).ravel(), np.full(self.shape, upper).ravel()

    def _validated(self, value: Any) -> Array:
        return np.array(data.dense(super()._validated(value)))
