"""Pieces from which atoms build their epigraphs."""

from __future__ import annotations

from typing import Any

import numpy as np

from conicmi.atoms.affine import broadcast_to
from conicmi.expressions import SOC, Constraint, Expression, PowCone3D, Variable
from conicmi.expressions.arithmetic import Multiply
from conicmi.expressions.expression import as_expression
from conicmi.expressions.shapes import broadcast_shape
from conicmi.expressions.structure import Stack
from conicmi.operators.arrays import triangle, unpack


def expanded(x: Expression, shape: tuple[int, ...]) -> Expression:
    """An expression broadcast to a shape."""
    return x if x.shape == shape else broadcast_to(x, shape)


def power_cone(x: Any, y: Any, z: Any, alpha: float) -> Constraint:
    """x^α · y^(1-α) ≥ |z| entry by entry; for α = ½ as a second-order cone, which is cheaper."""
    if alpha != 0.5:
        return PowCone3D(x, y, z, alpha)
    x, y, z = map(as_expression, (x, y, z))
    shape = broadcast_shape((x, y, z), "combine")
    sides = Stack([expanded(x - y, shape), expanded(2 * z, shape)], -1)
    return SOC(expanded(x + y, shape), sides, axis=-1)


def symmetric_unknown(order: int) -> Expression:
    """A symmetric matrix of new variables, whose packed form is the variables themselves."""
    rows, columns, _ = triangle(order)
    index = np.empty((order, order), dtype=int)
    index[rows, columns] = index[columns, rows] = np.arange(rows.size)
    return Multiply(unpack(np.ones(rows.size)), Variable(rows.size)[index])
