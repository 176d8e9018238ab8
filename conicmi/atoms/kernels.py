"""What the smooth kernels of the atoms share."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from conicmi.operators.arrays import Array
from conicmi.operators.jacobians import Diagonal, Jacobian
from conicmi.operators.smooth import Smooth


def numpy_for(point: Any) -> Any:
    """`autograd.numpy` for a traced point, and NumPy, which has no overhead, for an array."""
    if isinstance(point, np.ndarray | np.generic):
        return np
    import autograd.numpy

    return autograd.numpy


class ScalarKernel(Smooth):
    """A function of one number, with its first two derivatives in closed form."""

    @abstractmethod
    def first(self, point: Array) -> Array:
        """The first derivative at each entry."""

    @abstractmethod
    def second(self, point: Array) -> Array:
        """The second derivative at each entry."""

    def pullback(self, point: Array, weights: Array) -> Array:
        return weights * self.first(point)

    def hessian(self, point: Array, weights: Array) -> Jacobian:
        return Diagonal(weights * self.second(point))


class GroupKernel(Smooth):
    """One number for each group, with its gradient in closed form."""

    @abstractmethod
    def gradients(self, rows: Array) -> Array:
        """The gradient at each row of a (count, width) array."""

    def pullback(self, point: Array, weights: Array) -> Array:
        return (weights[:, None] * self.gradients(point.reshape(-1, self.width))).ravel()
