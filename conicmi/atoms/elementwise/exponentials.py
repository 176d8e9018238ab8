"""The exponential and the smooth functions made from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from conicmi.atoms.bases import WITH_SIGN, Elementwise
from conicmi.atoms.elementwise.powers import square
from conicmi.atoms.kernels import ScalarKernel, numpy_for
from conicmi.expressions import Constraint, ExpCone, Expression, Variable
from conicmi.expressions.facts import CONVEX, INCREASING, NONNEG, UNKNOWN
from conicmi.operators.arrays import Array
from conicmi.operators.smooth import Smooth


@dataclass(frozen=True)
class ExpKernel(ScalarKernel):
    """eᵘ."""

    name = "exp"

    def value(self, point: Any) -> Any:
        with np.errstate(over="ignore"):
            return numpy_for(point).exp(point)

    first = second = value

    def recession(self, direction: Array) -> tuple[Array, Array]:
        return np.minimum(direction, 0.0), np.zeros(direction.size)


class Exp(Elementwise):
    """eˣ."""

    symbol = "exp"
    result_sign, slope = NONNEG, INCREASING

    def numeric(self, *values: Any) -> Any:
        return np.exp(values[0])

    def smooth(self) -> Smooth:
        return ExpKernel()

    def epigraph(self, bound: Expression, args: Sequence[Expression]) -> Sequence[Constraint]:
        return [ExpCone(args[0], 1.0, bound)]


@dataclass(frozen=True)
class LogisticKernel(ScalarKernel):
    """log(1 + eᵘ)."""

    name = "logistic"

    def value(self, point: Any) -> Any:
        xp = numpy_for(point)
        return xp.maximum(point, 0.0) + xp.log1p(xp.exp(-xp.abs(point)))

    def first(self, point: Array) -> Array:
        with np.errstate(over="ignore"):
            return 1 / (1 + np.exp(-point))

    def second(self, point: Array) -> Array:
        odds = np.exp(-np.abs(point))
        return odds / (1 + odds) ** 2

    def recession(self, direction: Array) -> tuple[Array, Array]:
        return direction, np.maximum(direction, 0.0)


class Logistic(Elementwise):
    """log(1 + eˣ)."""

    symbol = "logistic"
    result_sign, slope = NONNEG, INCREASING

    def numeric(self, *values: Any) -> Any:
        return LogisticKernel().value(values[0])

    def smooth(self) -> Smooth:
        return LogisticKernel()

    def epigraph(self, bound: Expression, args: Sequence[Expression]) -> Sequence[Constraint]:
        return [Exp(-bound) + Exp(args[0] - bound) <= 1]


@dataclass(frozen=True)
class XExpKernel(ScalarKernel):
    """u·eᵘ. If `tangent`, it is u below 0, which keeps it convex wherever an iterate strays."""

    tangent: bool
    name = "xexp"

    def _growth(self, point: Any) -> Any:
        return ExpKernel().value(numpy_for(point).maximum(point, 0.0) if self.tangent else point)

    def value(self, point: Any) -> Any:
        return point * self._growth(point)

    def first(self, point: Array) -> Array:
        return np.where(self.tangent & (point < 0), 1.0, (1 + point) * self._growth(point))

    def second(self, point: Array) -> Array:
        return np.where(self.tangent & (point < 0), 0.0, (2 + point) * self._growth(point))

    def recession(self, direction: Array) -> tuple[Array, Array]:
        falling = np.minimum(direction, 0.0) * self.tangent
        return falling, falling


class XExp(Elementwise):
    """x·eˣ."""

    symbol = "xexp"
    result_sign = WITH_SIGN
    defined_on, nonnegative = "x known to be nonnegative", (0,)
    advice = "it is convex only for an argument known to be nonnegative. Declare nonneg=True."

    def numeric(self, *values: Any) -> Any:
        return values[0] * np.exp(values[0])

    def convexity(self, varying: Sequence[bool], signs: Sequence[int]) -> int:
        return CONVEX if signs[0] & NONNEG else UNKNOWN

    def monotonicity(self, index: int, signs: Sequence[int]) -> int:
        return signs[0] & INCREASING

    def smooth(self) -> Smooth:
        return XExpKernel(self.args[0].is_nonneg())

    def epigraph(self, bound: Expression, args: Sequence[Expression]) -> Sequence[Constraint]:
        squares = Variable(self.shape)
        return [square(args[0]) <= squares, ExpCone(squares, args[0], bound)]


def exp(x: Any) -> Expression:
    """The exponential of each entry."""
    return Exp(x)


def logistic(x: Any) -> Expression:
    """log(1 + exp(x)) at each entry."""
    return Logistic(x)


def xexp(x: Any) -> Expression:
    """x·exp(x) at each entry."""
    return XExp(x)
