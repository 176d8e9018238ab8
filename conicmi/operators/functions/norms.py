"""Penalties that are the support function of a set: norms, and sums of the largest entries."""

from conicmi.operators.arrays import Array, Step
from conicmi.operators.cones import SecondOrderCone
from conicmi.operators.forms import Form
from conicmi.operators.functions.conic import Builder, minus, repeated, side_by_side
from conicmi.operators.functions.penalty import Sublinear
from conicmi.operators.functions.sets import (
    Capped,
    CrossPolytope,
    Euclidean,
    Probabilities,
    RowSet,
)
from conicmi.operators.jacobians import Diagonal, Jacobian, LowRank


class Support(Sublinear):
    """φ(u) = max of y·u over y in `dual`. By Moreau's identity its prox is u minus a projection."""

    dual: RowSet

    def value(self, point: Array) -> float:
        return float(self.weights @ self.dual.support(self.rows(point)))

    def prox(self, point: Array, step: Step) -> Array:
        return point - self.dual.project(self.rows(point), self.strengths(step)).ravel()

    def conjugate_prox(self, point: Array, step: Step) -> Array:
        return self.dual.project(self.rows(point), self.weights).ravel()

    def jacobian(self, point: Array, step: Step) -> Jacobian:
        inner = self.dual.jacobian(self.rows(point), self.strengths(step))
        jacobian = LowRank(1 - inner.base, inner.vectors, -inner.weights)
        return Diagonal(jacobian.diagonal()) if self.width == 1 else jacobian


class Norm2(Support):
    """φ(u) = ‖u‖₂."""

    dual = Euclidean()

    def epigraph(self, builder: Builder, rows: Form, count: int) -> Form:
        bounds = builder.variables(count)
        builder.require(SecondOrderCone(), side_by_side(count, bounds, rows), self.width + 1)
        return bounds


class NormInf(Support):
    """φ(u) = ‖u‖∞."""

    dual = CrossPolytope()

    def epigraph(self, builder: Builder, rows: Form, count: int) -> Form:
        bounds = builder.variables(count)
        builder.at_least(repeated(bounds, self.width), rows, rows.scale(-1.0))
        return bounds


class Max(Support):
    """φ(u) = the largest entry."""

    dual = Probabilities()

    def epigraph(self, builder: Builder, rows: Form, count: int) -> Form:
        bounds = builder.variables(count)
        builder.at_least(repeated(bounds, self.width), rows)
        return bounds


class SumLargest(Support):
    """φ(u) = the sum of the k largest entries; a fractional k counts the last one in part."""

    def __init__(self, weights: Array, width: int, k: float) -> None:
        if not k > 0:
            raise ValueError(f"A sum of the k largest values needs k > 0, not {k}.")
        super().__init__(weights, width)
        self.k = min(float(k), float(width))
        self.dual = Capped(self.k)

    @property
    def seconds(self) -> float:
        return 7e-5 + 8e-8 * self.size

    def epigraph(self, builder: Builder, rows: Form, count: int) -> Form:
        if self.k == self.width:
            return rows.merge(count)
        levels, excess = builder.variables(count), builder.variables(rows.size)
        builder.at_least(excess)
        builder.at_least(excess, minus(rows, repeated(levels, self.width)))
        return Form.add([levels.scale(self.k), excess.merge(count)])
