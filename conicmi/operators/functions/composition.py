"""A function of a scaled and shifted argument."""

import numpy as np
import scipy.sparse as sp

from conicmi.operators.arrays import Array, Step
from conicmi.operators.barriers.base import Barrier
from conicmi.operators.base import Function, Lift, Scalar
from conicmi.operators.functions.box import Box, compact
from conicmi.operators.jacobians import Diagonal, Jacobian

_ROUNDING = 2 * np.finfo(float).eps


def composed(function: Function, scale: Array, offset: Array) -> Function:
    """u ↦ function(scale·u + offset), in the simplest class that holds it."""
    if (scale == 1).all() and not offset.any():
        return function
    if isinstance(function, Box):
        return _preimage(function, scale, offset, strict=False)
    if isinstance(function, Scalar):
        return ComposedScalar(function, scale, offset)
    return Composed(function, scale, offset)


class Composed(Function):
    """u ↦ function(scale·u + offset).

    No scale is zero, and those of one group differ only in sign unless the function is separable.
    """

    def __init__(self, function: Function, scale: Array, offset: Array) -> None:
        self.function, self.scale, self.offset = function, scale, offset
        self.count, self.width = function.count, function.width
        self.is_indicator = function.is_indicator
        self._scale, self._square = compact(scale), compact(scale * scale)
        self._scaled, self._shifted = (scale != 1).any(), offset.any()
        self._stretched = (np.abs(scale) != 1).any()

    @property
    def separable(self) -> bool:
        return self.function.separable

    @property
    def seconds(self) -> float:
        return self.function.seconds + 3e-6 + 3e-9 * self.size

    def _argument(self, point: Array) -> Array:
        point = point * self._scale if self._scaled else point
        return point + self.offset if self._shifted else point

    def _step(self, step: Step) -> Step:
        return step * self._square if self._stretched else step

    def value(self, point: Array) -> float:
        return self.function.value(self._argument(point))

    def prox(self, point: Array, step: Step) -> Array:
        result = self.function.prox(self._argument(point), self._step(step))
        result = result - self.offset if self._shifted else result
        return result / self._scale if self._scaled else result

    def conjugate_prox(self, point: Array, step: Step) -> Array:
        step = step / self._square if self._stretched else step
        point = point / self._scale if self._scaled else point
        point = point + step * self.offset if self._shifted else point
        result = self.function.conjugate_prox(point, step)
        return result * self._scale if self._scaled else result

    def jacobian(self, point: Array, step: Step) -> Jacobian:
        inner = self.function.jacobian(self._argument(point), self._step(step))
        signs = np.sign(self.scale).reshape(inner.count, inner.width)
        if isinstance(inner, Diagonal) or (signs == signs[:, :1]).all():
            return inner
        return inner.scaled(signs.ravel())

    def admissible(self, steps: Array) -> Array:
        return self.function.admissible(steps)

    def clearance(self, point: Array) -> Array:
        return self.function.clearance(self._argument(point)) / np.abs(self._scale)

    def domain(self) -> Function | None:
        if self.is_indicator:
            return self
        inner = self.function.domain()
        return None if inner is None else composed(inner, self.scale, self.offset)

    def support(self, direction: Array) -> tuple[Array, float]:
        inner, amount = self.function.support(direction / self.scale)
        return inner * self.scale, amount - float(inner @ self.offset)

    def recession(self, direction: Array) -> tuple[Array, float]:
        inner, slope = self.function.recession(direction * self.scale)
        return inner / self.scale, slope

    def paired(self, point: Array, slope: Array, step: Step) -> tuple[Array, Array, float]:
        given = self._argument(point)
        found, slope, gap = self.function.paired(given, slope / self.scale, self._step(step))
        return point + (found - given) / self.scale, slope * self.scale, gap

    def barrier(self) -> Barrier | None:
        inner = self.function.barrier()
        return inner and inner.mapped(1 / self._scale, -self.offset / self.scale)

    def lift(self) -> Lift | None:
        form = self.function.lift()
        if form is None:
            return None
        extra = form.cost.size - self.size
        scale = np.concatenate([self.scale, np.ones(extra)])
        offset = form.offset + form.matrix @ np.concatenate([self.offset, np.zeros(extra)])
        matrix = sp.csr_array(form.matrix @ sp.diags_array(scale))
        return Lift(form.cost * scale, matrix, offset, form.terms)


class ComposedScalar(Composed, Scalar):
    """A composed Scalar. Its prox stays in the domain despite the rounding of the offset."""

    function: Scalar

    def __init__(self, function: Scalar, scale: Array, offset: Array) -> None:
        super().__init__(function, scale, offset)
        domain, self._limits = function.domain(), None
        if self._shifted and isinstance(domain, Box):
            edge = domain.prox(np.zeros(self.size), 1.0)
            self._limits = _preimage(domain, scale, offset, strict=function.value(edge) == np.inf)

    def prox(self, point: Array, step: Step) -> Array:
        result = super().prox(point, step)
        return result if self._limits is None else self._limits.prox(result, step)

    def slopes(self, point: Array) -> tuple[Array, Array]:
        argument = self._argument(point)
        # Kinks and edges lie at zero, which the offset's rounding would step over.
        argument = np.where(np.abs(argument) <= 4 * _ROUNDING * np.abs(self.offset), 0.0, argument)
        left, right = (slope * self.scale for slope in self.function.slopes(argument))
        return np.minimum(left, right), np.maximum(left, right)


def _preimage(box: Box, scale: Array, offset: Array, strict: bool) -> Box:
    """The u whose computed scale·u + offset is in the box, or strictly in it."""
    ends = []
    for bound, inward in ((box.lower, 1.0), (box.upper, -1.0)):
        movable = np.isfinite(bound) & (box.lower < box.upper)
        level = np.where(movable, bound, 0.0)
        end = (level - offset) / scale
        room = inward * (scale * end + offset - level)
        nudge = 2 * _ROUNDING * (np.abs(level) + np.abs(offset)) * inward / scale
        end = np.where(room <= 0 if strict else room < 0, end + nudge, end)
        ends.append(np.where(movable, end, (bound - offset) / scale))
    return Box(np.minimum(*ends), np.maximum(*ends))
