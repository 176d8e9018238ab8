"""What the weighted penalties share."""

import numpy as np

from conicmi.operators.arrays import Array, Step
from conicmi.operators.base import ConicForm, Function
from conicmi.operators.forms import Form
from conicmi.operators.functions.box import compact
from conicmi.operators.functions.conic import MOST_NONZEROS, Builder


class Penalty(Function):
    """Σ weights[k]·φ(group k), for weights ≥ 0. A zero weight leaves φ's domain in force."""

    nonzeros = 4  # of the conic form, for each entry

    def __init__(self, weights: Array, width: int = 1) -> None:
        self.weights = np.asarray(weights, dtype=float)
        self.count, self.width = self.weights.size, width
        self._weights = compact(self.weights)

    def epigraph(self, builder: Builder, rows: Form, count: int) -> Form | None:
        """For each group of rows, an upper bound on φ that can be made tight; None if unknown."""
        return None

    def restrict(self, builder: Builder, rows: Form) -> None:
        """Keep each group of rows in the closure of φ's domain."""
        return None

    def rows(self, point: Array) -> Array:
        return point.reshape(self.count, self.width)

    def strengths(self, step: Step) -> Array:
        """Weight times step, for each group."""
        return self.weights * (step[:: self.width] if isinstance(step, np.ndarray) else step)

    def conic(self) -> ConicForm | None:
        if self.nonzeros * self.size > MOST_NONZEROS:
            return None
        builder, weighted = Builder(self.size), self.weights > 0
        # A bound that costs nothing could grow without limit, which derails interior steps.
        self.restrict(builder, builder.point.take(np.flatnonzero(~weighted.repeat(self.width))))
        if not weighted.any():
            return builder.finish()
        rows = builder.point.take(np.flatnonzero(weighted.repeat(self.width)))
        bounds = self.epigraph(builder, rows, int(weighted.sum()))
        return None if bounds is None else builder.finish(bounds.scale(self.weights[weighted]))


class Sublinear(Penalty):
    """A penalty that is finite everywhere and positively homogeneous."""

    def recession(self, direction: Array) -> tuple[Array, float]:
        return direction.copy(), self.value(direction)
