"""What the compiled operator F asks of a differentiable function."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from conicmi.operators.arrays import Array, Sparse
from conicmi.operators.jacobians import Blocks, Diagonal, Implicit, Jacobian, block_diagonal


class Smooth(ABC):
    """A differentiable map from groups of `width` entries to groups of `outputs` entries.

    Arguments and results are flat and hold any number of groups. Only `value` is required,
    written in `autograd.numpy`; a hot function overrides the derivatives with closed forms.
    Instances that compare equal are evaluated as one batch. Outside its domain a function
    returns NaN or inf, which makes the solver shorten its step.
    """

    width: int = 1
    outputs: int = 1
    degree: int | None = None  # 1 for a linear map, 2 for a homogeneous quadratic

    @property
    def name(self) -> str:
        """What messages call this function."""
        return type(self).__name__.lower()

    @abstractmethod
    def value(self, point: Any) -> Any:
        """The outputs of every group."""

    def pullback(self, point: Array, weights: Array) -> Array:
        """The gradient of weights·value."""
        from autograd import make_vjp

        return make_vjp(self.value)(point)[0](weights)

    def pullback_sizes(self, point: Array, weights: Array) -> Array:
        """For each entry of `pullback`, the sum of the magnitudes of its terms."""
        return np.abs(self.pullback(point, weights))

    def derivative(self, point: Array) -> Sparse:
        """The Jacobian of `value`, in CSR form."""
        count = point.size // self.width
        rows = [self.pullback(point, np.tile(unit, count)) for unit in np.eye(self.outputs)]
        return block_diagonal(np.stack([row.reshape(count, -1) for row in rows], axis=1))

    def hessian(self, point: Array, weights: Array) -> Jacobian:
        """The Hessian of weights·value."""
        import autograd.numpy as anp
        from autograd import grad, make_vjp

        product = make_vjp(grad(lambda u: anp.dot(self.value(u), weights)))(point)[0]
        if self.width == 1:
            return Diagonal(product(np.ones(point.size)))
        return Implicit(product, point.size // self.width, self.width)

    def recession(self, direction: Array) -> tuple[Array, Array]:
        """A direction near the given one in which growth is at most linear, and the slopes.

        Certificates of unboundedness rest on it. The default is true of every function.
        """
        return np.zeros(direction.size), np.zeros(direction.size // self.width * self.outputs)

    def seconds(self, count: int) -> float:
        """The nominal cost of a value and a gradient, which guides the choice of a method."""
        traced = type(self).pullback is Smooth.pullback
        return 2e-4 * traced + (2e-9 if self.degree else 1.5e-8) * count * self.width

    def interior(self) -> Array | None:
        """One group at which to start, when the function is not smooth at every point."""
        return None


@dataclass(frozen=True)
class Product(Smooth):
    """(a, b) ↦ ab, the coupling between two players."""

    width = 2
    degree = 2

    def value(self, point: Any) -> Any:
        return point[::2] * point[1::2]

    def pullback(self, point: Array, weights: Array) -> Array:
        gradient = np.empty(point.size)
        gradient[::2], gradient[1::2] = weights * point[1::2], weights * point[::2]
        return gradient

    def hessian(self, point: Array, weights: Array) -> Jacobian:
        return Blocks(weights[:, None, None] * np.array([[0.0, 1.0], [1.0, 0.0]]))
