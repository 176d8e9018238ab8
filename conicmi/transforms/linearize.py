"""The tangent of an expression."""

from __future__ import annotations

from typing import Any

import numpy as np

from conicmi.expressions import Constant, Expression
from conicmi.expressions.expression import as_expression
from conicmi.expressions.printing import brief
from conicmi.expressions.structure import Reshape


def linearize(expr: Any) -> Expression | None:
    """The first-order expansion at the present values, or None where there is no gradient.

    It lies below a convex expression and above a concave one.
    """
    expr = as_expression(expr)
    if expr.is_affine():
        return expr
    if (value := expr.value) is None:
        raise ValueError(f"To linearize {brief(expr)}, give its variables and parameters values.")
    tangent: Expression = Constant(value)
    for variable, slopes in expr.grad.items():
        if slopes is None:
            return None
        matrix = slopes.T if np.ndim(slopes) else np.full((1, 1), slopes)
        tangent = tangent + Reshape(matrix @ Reshape(variable - variable.value, -1), expr.shape)
    return tangent
