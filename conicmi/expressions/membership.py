"""Membership in any cone, built in or the user's own."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from conicmi.expressions.cones import PSD
from conicmi.expressions.constraints import ConeConstraint
from conicmi.expressions.expression import Expression
from conicmi.expressions.facts import CONCAVE
from conicmi.expressions.printing import escape
from conicmi.expressions.shapes import listing, require_square
from conicmi.expressions.vouched import cone_requirements
from conicmi.operators.arrays import Array
from conicmi.operators.base import Cone
from conicmi.operators.cones import (
    ExponentialCone,
    NonnegativeCone,
    PowerCone,
    PowerConeND,
    PSDCone,
    SecondOrderCone,
    ZeroCone,
)


class ShapedCone(Cone):
    """A user's cone of arrays of one shape, as a cone of flat vectors."""

    def __init__(self, cone: Cone, shape: tuple[int, ...]) -> None:
        self.cone, self.shape = cone, shape

    def project(self, point: Array) -> Array:
        # The copy lets a projection work in place.
        nearest = np.asarray(self.cone.project(point.reshape(self.shape).copy()), dtype=float)
        if nearest.shape != self.shape:
            raise ValueError(
                f"{type(self.cone).__name__}.project returned shape {nearest.shape} for a point "
                f"of shape {self.shape}. It must return the nearest point, in the same shape."
            )
        return nearest.reshape(point.shape)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, ShapedCone) and other.cone is self.cone and other.shape == self.shape
        )

    def __hash__(self) -> int:
        return hash((id(self.cone), self.shape))

    def __repr__(self) -> str:
        return type(self.cone).__name__


class InCone(ConeConstraint):
    """An expression lies in a cone. The dual value has its shape and lies in the dual cone.

    A user's Cone sees the whole expression as one point. `PSDCone` takes square matrices, and
    the other built-in cones take each vector along the last axis. The expression is affine, or
    concave in the cone's order by way of maps that the user vouches for.
    """

    def __init__(self, expression: Any, cone: Cone) -> None:
        if not isinstance(cone, Cone):
            raise TypeError(
                f"InCone needs an instance of Cone, such as SecondOrderCone(), not {cone!r}. "
                "For a cone of your own, subclass Cone and write its project method."
            )
        self.cone = cone
        super().__init__(expression)

    def infer_shape(self) -> tuple[int, ...]:
        shape, cone = self.args[0].shape, self.cone
        width = needed = shape[-1] if shape else 1
        if type(cone) is PSDCone:
            require_square(self.args[0], "PSDCone")
        elif type(cone) is ExponentialCone or type(cone) is PowerCone:
            needed = 3
        elif type(cone) is PowerConeND:
            needed = np.shape(cone.alpha)[-1] + 1
        if width != needed:
            raise ValueError(
                f"{type(cone).__name__} holds vectors of {needed} entries, along the last axis, "
                f"and so cannot hold {listing(self.args)}."
            )
        return shape

    def requirements(self) -> list[tuple[Expression, int]]:
        if type(self.cone) is NonnegativeCone and self.args[0].is_concave():
            return [(self.args[0], CONCAVE)]
        return cone_requirements(self.args[0], self.cone)

    def conic(self) -> tuple[Expression, Cone, int]:
        expression, kind = self.args[0], type(self.cone)
        if kind is PSDCone:
            return PSD(expression).conic()
        if kind in (ZeroCone, NonnegativeCone):
            return expression, self.cone, 1
        if kind in (SecondOrderCone, ExponentialCone, PowerCone, PowerConeND):
            return expression, self.cone, self.shape[-1] if self.shape else 1
        return expression, ShapedCone(self.cone, self.shape), self.size

    def unpack_dual(self, flat: Array) -> Any:
        if type(self.cone) is PSDCone:
            return PSD(self.args[0]).unpack_dual(flat)
        return super().unpack_dual(flat)

    def pack_dual(self, value: Any) -> Array:
        if type(self.cone) is PSDCone:
            return PSD(self.args[0]).pack_dual(value)
        return super().pack_dual(value)

    @property
    def residual(self) -> Any:
        """The Euclidean distance from the cone."""
        distances = self._distances()
        return None if distances is None else np.linalg.norm(distances)

    def options(self) -> Sequence[object]:
        return (type(self.cone).__name__,)

    def latex(self, args: Sequence[str]) -> str:
        return rf"{args[0]} \in \mathrm{{{escape(type(self.cone).__name__)}}}"
