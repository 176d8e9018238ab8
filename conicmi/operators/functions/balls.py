"""Indicators of compact sets: norm balls and the simplex."""

from abc import abstractmethod

import numpy as np

from conicmi.operators.arrays import Array, Step
from conicmi.operators.base import Ball, ConicForm, Function
from conicmi.operators.cones import SecondOrderCone, ZeroCone
from conicmi.operators.forms import Form
from conicmi.operators.functions.conic import MOST_NONZEROS, Builder, side_by_side
from conicmi.operators.functions.sets import CrossPolytope, Euclidean, Probabilities, RowSet
from conicmi.operators.jacobians import Diagonal, Jacobian


class SetIndicator(Function):
    """The indicator of group k lying in radii[k] times `unit`."""

    is_indicator = True
    unit: RowSet
    nonzeros: int  # of the conic form, for each entry

    def __init__(self, radii: Array, width: int) -> None:
        self.radii = np.asarray(radii, dtype=float)
        self.count, self.width = self.radii.size, width

    @abstractmethod
    def constrain(self, builder: Builder) -> None:
        """Keep the builder's point in the set."""

    def rows(self, point: Array) -> Array:
        return point.reshape(self.count, self.width)

    def value(self, point: Array) -> float:
        return 0.0

    def prox(self, point: Array, step: Step) -> Array:
        return self.unit.project(self.rows(point), self.radii).ravel()

    def conjugate_prox(self, point: Array, step: Step) -> Array:
        radii = self.radii * self.group_steps(step)
        return point - self.unit.project(self.rows(point), radii).ravel()

    def jacobian(self, point: Array, step: Step) -> Jacobian:
        jacobian = self.unit.jacobian(self.rows(point), self.radii)
        return Diagonal(jacobian.diagonal()) if self.width == 1 else jacobian

    def support(self, direction: Array) -> tuple[Array, float]:
        return direction.copy(), float(self.radii @ self.unit.support(self.rows(direction)))

    def conic(self) -> ConicForm | None:
        if self.nonzeros * self.size > MOST_NONZEROS:
            return None
        builder = Builder(self.size)
        self.constrain(builder)
        return builder.finish()


class NormBall(SetIndicator, Ball):
    """A set that is the unit ball of a norm, whose support function is the dual norm."""

    def multipliers(self, normal: Array) -> Array:
        return self.unit.support(self.rows(normal))


class Norm2Ball(NormBall):
    """‖group k‖₂ ≤ radii[k]."""

    unit, nonzeros = Euclidean(), 1

    def constrain(self, builder: Builder) -> None:
        rows = side_by_side(self.count, Form.of(self.radii), builder.point)
        builder.require(SecondOrderCone(), rows, self.width + 1)


class Norm1Ball(NormBall):
    """‖group k‖₁ ≤ radii[k]."""

    unit, nonzeros = CrossPolytope(), 5

    def constrain(self, builder: Builder) -> None:
        sizes = builder.variables(self.size)
        builder.at_least(sizes, builder.point, builder.point.scale(-1.0))
        builder.at_least(Form.of(self.radii), sizes.merge(self.count))


class Simplex(SetIndicator):
    """Group k is nonnegative and sums to totals[k]."""

    unit, nonzeros = Probabilities(), 2

    def __init__(self, totals: Array, width: int) -> None:
        super().__init__(totals, width)
        self.totals = self.radii

    def constrain(self, builder: Builder) -> None:
        builder.require(ZeroCone(), builder.point.merge(self.count).shift(-self.totals))
        builder.at_least(builder.point)
