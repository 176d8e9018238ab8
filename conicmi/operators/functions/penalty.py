"""What the weighted penalties share."""

from abc import abstractmethod

import numpy as np

from conicmi.operators.arrays import Array, Step
from conicmi.operators.base import Function, Lift
from conicmi.operators.forms import Form
from conicmi.operators.functions.box import compact
from conicmi.operators.functions.lifting import MOST_NONZEROS, Builder


class Penalty(Function):
    """Σ weights[k]·φ(group k), for weights ≥ 0. A zero weight leaves φ's domain in force."""

    def __init__(self, weights: Array, width: int = 1) -> None:
        self.weights = np.asarray(weights, dtype=float)
        self.count, self.width = self.weights.size, width
        self._weights = compact(self.weights)

    def rows(self, point: Array) -> Array:
        return point.reshape(self.count, self.width)

    def strengths(self, step: Step) -> Array:
        """Weight times step, for each group."""
        return self.weights * (step[:: self.width] if isinstance(step, np.ndarray) else step)


class Epigraphic(Penalty):
    """A penalty that interior steps reach through its epigraph."""

    nonzeros = 4  # of the lift, for each entry

    @abstractmethod
    def epigraph(self, builder: Builder, rows: Form, count: int) -> Form:
        """For each group of rows, an upper bound on φ that can be made tight."""

    def restrict(self, builder: Builder, rows: Form) -> None:
        """Keep each group of rows in the closure of φ's domain."""
        return None

    def lift(self) -> Lift | None:
        if self.nonzeros * self.size > MOST_NONZEROS:
            return None
        builder, weighted = Builder(self.size), self.weights > 0
        # A bound that costs nothing could grow without limit, which derails interior steps.
        self.restrict(builder, builder.point.take(np.flatnonzero(~weighted.repeat(self.width))))
        if not weighted.any():
            return builder.finish()
        rows = builder.point.take(np.flatnonzero(weighted.repeat(self.width)))
        bounds = self.epigraph(builder, rows, int(weighted.sum()))
        return builder.finish(bounds.scale(self.weights[weighted]))


class Sublinear(Penalty):
    """A penalty that is finite everywhere and positively homogeneous."""

    def recession(self, direction: Array) -> tuple[Array, float]:
        return direction.copy(), self.value(direction)

    def paired(self, point: Array, slope: Array, step: Step) -> tuple[Array, Array, float]:
        slope = self.conjugate_prox(slope, 1.0)
        return point, slope, self.value(point) - float(slope @ point)
