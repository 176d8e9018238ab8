"""The constant arguments of atoms: checking them, and computing with them as Parameters change."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from conicmi.expressions.atom import Atom
from conicmi.expressions.constants import Constant
from conicmi.expressions.data import dense
from conicmi.expressions.expression import Expression, as_expression
from conicmi.expressions.facts import NONNEG, UNKNOWN
from conicmi.expressions.printing import brief
from conicmi.expressions.structure import Reshape
from conicmi.expressions.traversal import evaluate
from conicmi.operators.arrays import Array


def current(expression: Expression) -> Array:
    """The dense value of a constant expression. An unset Parameter is an error that names it."""
    return dense(evaluate(expression))


def scalar_constant(value: Any, what: str) -> Expression:
    """A number or a scalar Parameter, as an expression without axes."""
    expression = as_expression(value)
    if expression.size != 1 or not expression.is_constant():
        raise ValueError(f"{what} must be one constant number, and {brief(expression)} is not.")
    return Reshape(expression, ()) if expression.shape else expression


def fixed_number(value: Any, what: str) -> float:
    """A number on which an atom's curvature depends, so that it cannot be a Parameter."""
    if type(value) in (int, float) and value == value:
        return float(value)
    expression = scalar_constant(value, what)
    if expression._parametric:
        raise ValueError(
            f"{what} decides the curvature, so it cannot be the Parameter {brief(expression)}. "
            "Build one problem for each value."
        )
    return float(current(expression))


class Derived(Atom):
    """A function of constant data that keeps its shape. It is computed anew with the data."""

    def __init__(self, function: Callable[[Array], Array], data: Expression, sign: int) -> None:
        self.function, self.known_sign = function, sign
        super().__init__(data)

    def infer_shape(self) -> tuple[int, ...]:
        return self.args[0].shape

    def numeric(self, *values: Any) -> Any:
        return self.function(values[0])

    def sign_from(self, signs: Sequence[int]) -> int:
        return self.known_sign

    def convexity(self, varying: Sequence[bool], signs: Sequence[int]) -> int:
        return UNKNOWN


class Checked(Derived):
    """Constant data that must be finite and nonnegative, or positive if `strict`."""

    def __init__(self, data: Expression, what: str, strict: bool) -> None:
        self.what, self.strict = what, strict
        super().__init__(np.asarray, data, NONNEG)

    def numeric(self, *values: Any) -> Any:
        value = values[0]
        valid = (value > 0 if self.strict else value >= 0) & (value < np.inf)
        if not valid.all():
            raise ValueError(
                f"{self.what} must be {'positive' if self.strict else 'nonnegative'} and finite, "
                f"but {brief(self.args[0])} has the value {value[~valid].flat[0]:g}."
            )
        return value

    def binding(self, index: int) -> int:
        return self.precedence

    def describe(self, args: Sequence[str]) -> str:
        return args[0]

    latex = describe


def derived(
    function: Callable[[Array], Array], data: Expression, sign: int = UNKNOWN
) -> Expression:
    """function(data): at once for fixed data, and at each solve for data with Parameters."""
    node = Derived(function, data, sign)
    return node if data._parametric else Constant(evaluate(node))


def nonnegative(data: Expression, what: str, strict: bool = False) -> Expression:
    """The data, checked at once if it is fixed and at each solve if it has Parameters."""
    node = Checked(data, what, strict)
    if data._parametric:
        return node
    evaluate(node)
    return data if data._sign & NONNEG else Constant(evaluate(data))
