"""What the solvers ask of a prox-able function and of a cone."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from conicmi.operators.arrays import Array, Sparse, Step
from conicmi.operators.barriers.base import Barrier
from conicmi.operators.jacobians import Implicit, Jacobian


def differenced(function: Callable[[Array], Array], point: Array, width: int) -> Jacobian:
    """The derivative of a map that acts on groups of `width` entries, by central differences."""
    reach = 1e-6 * (np.abs(point).max(initial=0.0) or 1.0)

    def product(direction: Array) -> Array:
        length = reach / (np.abs(direction).max(initial=0.0) or 1.0)
        ahead, behind = function(point + length * direction), function(point - length * direction)
        return (ahead - behind) / (2 * length)

    return Implicit(product, point.size // width, width)


class Cone(ABC):
    """A closed convex cone, known through the Euclidean projection onto it.

    Subclass it and write `project`; use it in a model with `InCone(expression, cone)`.
    The dual cone follows from Moreau's decomposition and the Jacobian from differences.
    """

    @abstractmethod
    def project(self, point: Array) -> Array:
        """The point of the cone nearest to `point`, in the same shape."""

    def project_rows(self, points: Array) -> Array:
        """Project each row of a (count, width) array."""
        return np.array([self.project(point) for point in points], dtype=float)

    def project_dual_rows(self, points: Array) -> Array:
        """Project each row onto the dual cone."""
        return points + self.project_rows(-points)

    def jacobian(self, points: Array) -> Jacobian:
        """A generalized Jacobian of `project_rows`."""
        shape = points.shape
        return differenced(
            lambda flat: self.project_rows(flat.reshape(shape)).ravel(), points.ravel(), shape[1]
        )

    def barrier(self, count: int, width: int) -> Barrier | None:
        """A new barrier of the indicator of that many cones, for interior steps, if it has one."""
        return None


@dataclass(frozen=True)
class Lift:
    """h(u) = min over t of cost·(u, t) + k(matrix @ (u, t) + offset), up to a constant.

    k is a sum of functions with barriers. `terms` has each one's barrier and number of rows.
    """

    cost: Array
    matrix: Sparse
    offset: Array
    terms: tuple[tuple[Barrier, int], ...]


class Function(ABC):
    """A closed convex function h of a flat vector: a sum over `count` groups of `width` entries.

    A step is a positive number, or one per entry. Unless the function is `separable`, the steps
    within a group are equal; that is its scaling rule, and `admissible` enforces it.
    """

    count: int
    width: int = 1
    is_indicator: bool = False

    @property
    def size(self) -> int:
        return self.count * self.width

    @property
    def separable(self) -> bool:
        """Whether h is a sum of functions of single entries."""
        return self.width == 1

    @property
    def seconds(self) -> float:
        """The nominal cost of one prox, which guides the choice of a method."""
        return 5e-6 + 3e-9 * self.size if self.separable else 2e-5 + 2e-8 * self.size

    @abstractmethod
    def value(self, point: Array) -> float:
        """h at a point of its domain. An indicator is 0 wherever it is asked."""

    @abstractmethod
    def prox(self, point: Array, step: Step) -> Array:
        """argmin over u of h(u) + Σ (u - point)² / (2 step), as a new array."""

    def conjugate_prox(self, point: Array, step: Step) -> Array:
        """The prox of the conjugate h*, by Moreau's identity."""
        return point - step * self.prox(point / step, 1 / step)

    def jacobian(self, point: Array, step: Step) -> Jacobian:
        """A generalized Jacobian of `prox` in `point`; its eigenvalues lie in [0, 1]."""
        return differenced(lambda v: self.prox(v, step), point, 1 if self.separable else self.width)

    def admissible(self, steps: Array) -> Array:
        """The nearest steps, in logarithm, that `prox` accepts."""
        if self.separable:
            return steps
        return np.exp(np.log(steps).reshape(self.count, -1).mean(axis=1)).repeat(self.width)

    def group_steps(self, step: Step) -> Array:
        """One step for each group, of shape (count,)."""
        return step[:: self.width] if isinstance(step, np.ndarray) else np.full(self.count, step)

    def clearance(self, point: Array) -> Array:
        """How far each entry is from where h is centred, bends or ends: no shift changes that."""
        return np.abs(point)

    def domain(self) -> Function | None:
        """The indicator of the closure of the domain; None when h is finite everywhere."""
        return self if self.is_indicator else None

    def support(self, direction: Array) -> tuple[Array, float]:
        """A direction d near the given one with sup{d·u : u ∈ dom h} finite, and that supremum.

        Certificates of infeasibility rest on it. The default is true of every function.
        """
        return np.zeros(self.size), 0.0

    def recession(self, direction: Array) -> tuple[Array, float]:
        """A direction d near the given one along which h grows at most linearly, and the slope.

        Certificates of unboundedness rest on it. The default is true of every function.
        """
        return np.zeros(self.size), 0.0

    def paired(self, point: Array, slope: Array, step: Step) -> tuple[Array, Array, float]:
        """A point and a slope near these at which h and h* are finite, and h + h* - slope·point.

        Proofs by a duality gap rest on it. A pair in the graph of ∂h serves every function.
        """
        if self.is_indicator:
            point, (slope, most) = self.prox(point, step), self.support(slope)
            return point, slope, most - float(slope @ point)
        nearest = self.prox(point + step * slope, step)
        return nearest, slope + (point - nearest) / step, 0.0

    def barrier(self) -> Barrier | None:
        """A new barrier of h, for interior steps, if it has one of its own."""
        return None

    def lift(self) -> Lift | None:
        """Without such a barrier, h in terms of functions that have one; None if it cannot be."""
        return None


class Scalar(Function):
    """A sum of functions of single entries. It shares one prox with any bounds on them."""

    @abstractmethod
    def slopes(self, point: Array) -> tuple[Array, Array]:
        """The ends of each entry's subdifferential, infinite at the edge of the domain."""


class Ball(Function):
    """The indicator of norm(group k) ≤ radii[k]. It is built as `cls(radii, width, *options)`."""

    is_indicator = True

    @abstractmethod
    def multipliers(self, normal: Array) -> Array:
        """The dual norm of each group: the multiplier of its constraint, given a normal vector."""


@dataclass(frozen=True)
class Family:
    """Functions that differ only in one number for each group, so that they batch into one.

    The numbers are the nonnegative weights of a penalty, or the radii of a `Ball`.
    """

    kind: Callable[..., Function]
    width: int = 1
    options: tuple[object, ...] = ()

    def __call__(self, numbers: Array) -> Function:
        return self.kind(numbers, self.width, *self.options)
