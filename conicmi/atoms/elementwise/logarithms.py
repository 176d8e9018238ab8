"""The logarithm, entropy and the divergences."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from conicmi.atoms.bases import CORNER, ROUNDING, WITH_SIGN, Elementwise
from conicmi.atoms.data import current, derived, nonnegative
from conicmi.atoms.epigraphs import expanded
from conicmi.expressions import Constraint, ExpCone, Expression
from conicmi.expressions.arithmetic import Multiply
from conicmi.expressions.facts import CONCAVE, DECREASING, INCREASING, NONNEG, UNKNOWN
from conicmi.operators import functions
from conicmi.operators.arrays import Array
from conicmi.operators.base import Family


class Log(Elementwise):
    """The natural logarithm."""

    symbol = "log"
    bend, slope = CONCAVE, INCREASING
    defined_on, nonnegative = "x > 0", (0,)

    def numeric(self, *values: Any) -> Any:
        return np.log(values[0])

    def proximal(self) -> Family:
        return Family(functions.NegLog)

    def epigraph(self, bound: Expression, args: Sequence[Expression]) -> Sequence[Constraint]:
        return [ExpCone(bound, 1.0, args[0])]


class Log1p(Elementwise):
    """log(1 + x)."""

    symbol = "log1p"
    bend, result_sign, slope = CONCAVE, WITH_SIGN, INCREASING
    defined_on = "x > -1"

    def numeric(self, *values: Any) -> Any:
        return np.log1p(values[0])

    def _own_domain(self) -> list[Constraint]:
        return [self.args[0] >= -1]

    def rewrite(self) -> tuple[Expression, Sequence[Constraint]]:
        return Log(1 + self.args[0]), ()


class Entr(Elementwise):
    """-x·log(x)."""

    symbol = "entr"
    bend = CONCAVE
    defined_on, nonnegative = "x ≥ 0", (0,)

    def numeric(self, *values: Any) -> Any:
        return entropy(values[0])

    def proximal(self) -> Family:
        return Family(functions.NegEntropy)

    def epigraph(self, bound: Expression, args: Sequence[Expression]) -> Sequence[Constraint]:
        return [ExpCone(bound, args[0], 1.0)]


def entropy(x: Array) -> Array:
    """-x·log(x), which is 0 at 0 and -inf below."""
    return np.where(x < 0, -np.inf, -x * np.log(np.where(x > 0, x, 1.0)))


def _is_zero(data: Array) -> Array:
    return data == 0


class RelEntr(Elementwise):
    """x·log(x/y)."""

    symbol = "rel_entr"
    defined_on, nonnegative = "x ≥ 0, y ≥ 0", (0, 1)

    def numeric(self, *values: Any) -> Any:
        x, y = values
        if not self.args[1].is_constant():
            corner = (-ROUNDING <= y) & (y <= 0) & (-ROUNDING <= x) & (x <= CORNER)
            x, y = np.where(corner, 0.0, x), np.where(corner, 0.0, y)
        ratio = x / y
        logarithm = np.where((ratio > 0) & (ratio < np.inf), np.log(ratio), np.log(x) - np.log(y))
        logarithm = np.where(np.abs(ratio - 1) < 0.5, np.log1p((x - y) / y), logarithm)
        return np.where((x < 0) | (y < 0), np.inf, np.where(x == 0, 0.0, x * logarithm))

    def monotonicity(self, index: int, signs: Sequence[int]) -> int:
        return DECREASING if index else UNKNOWN

    def rewrite(self) -> tuple[Expression, Sequence[Constraint]] | None:
        x, y = self.args
        if not (x.is_constant() or y.is_constant()):
            return None
        data = nonnegative(x if x.is_constant() else y, f"The constant argument of {self.symbol}")
        if not data._parametric and current(data).all():
            if x.is_constant():
                return -Entr(data) - Multiply(data, Log(y)), ()
            return -Entr(x) - Multiply(Log(data), x), ()
        # Where the data is zero the logarithm is left out, and a constraint keeps the domain.
        zero = derived(_is_zero, data, NONNEG)
        live = derived(_is_zero, zero, NONNEG)
        if x.is_constant():
            value, inside = -Entr(data) - Multiply(data, Log(y + zero)), y
        else:
            value, inside = -Multiply(live, Entr(x)) - Multiply(Log(data + zero), x), -x
        if data._parametric:
            return value, [Multiply(zero, inside) + live >= 0]
        where = np.broadcast_to(current(zero), self.shape) == 1
        inside = expanded(inside, self.shape)
        return value, [(inside if where.all() else inside[where]) >= 0]

    def epigraph(self, bound: Expression, args: Sequence[Expression]) -> Sequence[Constraint]:
        return [ExpCone(-bound, *args)]


class KLDiv(RelEntr):
    """x·log(x/y) - x + y."""

    symbol = "kl_div"
    result_sign = NONNEG

    def numeric(self, *values: Any) -> Any:
        return np.maximum(super().numeric(*values) + (values[1] - values[0]), 0.0)

    def monotonicity(self, index: int, signs: Sequence[int]) -> int:
        return UNKNOWN

    def rewrite(self) -> tuple[Expression, Sequence[Constraint]] | None:
        rewritten = super().rewrite()
        if rewritten is None:
            return None
        return rewritten[0] - self.args[0] + self.args[1], rewritten[1]

    def epigraph(self, bound: Expression, args: Sequence[Expression]) -> Sequence[Constraint]:
        return super().epigraph(bound + args[0] - args[1], args)


def log(x: Any) -> Expression:
    """The natural logarithm of each entry."""
    return Log(x)


def log1p(x: Any) -> Expression:
    """log(1 + x) at each entry."""
    return Log1p(x)


def entr(x: Any) -> Expression:
    """-x·log(x) at each entry."""
    return Entr(x)


def rel_entr(x: Any, y: Any) -> Expression:
    """x·log(x/y) at each entry."""
    return RelEntr(x, y)


def kl_div(x: Any, y: Any) -> Expression:
    """x·log(x/y) - x + y at each entry."""
    return KLDiv(x, y)
