"""The steps of a row program. Each acts on matrices that have one row for each row of data."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from conicmi.expressions.data import dense
from conicmi.operators.arrays import Array, Sparse
from conicmi.operators.smooth import Smooth

Linear = Callable[[Array], Array]


class Step(ABC):
    """A function of the values of earlier steps. A value of one row stands for every row."""

    @abstractmethod
    def value(self, args: Sequence[Any]) -> Any:
        """The result, dense or sparse."""

    def slope(self, args: Sequence[Any], index: int) -> tuple[Linear, Linear]:
        """The derivative in one argument, and its transpose."""
        raise NotImplementedError

    def bend(self, args: Sequence[Any], weights: Array) -> list[tuple[int, int, Linear]]:
        """The Hessian of weights·value: (i, j, the map from a move of j to the gradient in i)."""
        return []

    def recede(self, args: Sequence[Any], varying: Sequence[bool]) -> Any:
        """The slope at infinity, given those of the varying arguments; NaN if there is none."""
        return self.value([a if v else np.zeros(()) for a, v in zip(args, varying, strict=True)])


def _same(values: Array) -> Array:
    return values


@dataclass
class Fixed(Step):
    """Numbers that are the same in every row."""

    row: Array

    def value(self, args: Sequence[Any]) -> Any:
        return self.row


@dataclass
class Combine(Step):
    """The product with a small matrix, which selects, repeats or adds up the entries of a row."""

    matrix: Array | Sparse

    def value(self, args: Sequence[Any]) -> Any:
        return args[0] @ self.matrix

    def slope(self, args: Sequence[Any], index: int) -> tuple[Linear, Linear]:
        return lambda move: move @ self.matrix, lambda weights: weights @ self.matrix.T


class Plus(Step):
    """A sum."""

    def value(self, args: Sequence[Any]) -> Any:
        return reduce(np.add, map(dense, args))

    def slope(self, args: Sequence[Any], index: int) -> tuple[Linear, Linear]:
        return _same, _same


class Same(Plus):
    """The same rows under another shape. Sparse data stays sparse."""

    def value(self, args: Sequence[Any]) -> Any:
        return args[0]


class Times(Step):
    """A product of two factors."""

    def value(self, args: Sequence[Any]) -> Any:
        return dense(args[0]) * dense(args[1])

    def slope(self, args: Sequence[Any], index: int) -> tuple[Linear, Linear]:
        scale = dense(args[1 - index]).__mul__
        return scale, scale

    def bend(self, args: Sequence[Any], weights: Array) -> list[tuple[int, int, Linear]]:
        return [(0, 1, weights.__mul__), (1, 0, weights.__mul__)]

    def recede(self, args: Sequence[Any], varying: Sequence[bool]) -> Any:
        return self.value(args) * (np.nan if all(varying) else 1.0)


@dataclass
class Apply(Step):
    """A smooth function of each group of entries in a row."""

    kernel: Smooth

    def value(self, args: Sequence[Any]) -> Any:
        return self.kernel.value(dense(args[0]).ravel()).reshape(args[0].shape[0], -1)

    def slope(self, args: Sequence[Any], index: int) -> tuple[Linear, Linear]:
        point, width = args[0], self.kernel.width
        ones = np.ones(point.size // width)
        gradient = self.kernel.pullback(point.ravel(), ones).reshape(point.shape)
        if width == 1:
            return gradient.__mul__, gradient.__mul__
        groups = gradient.reshape(len(point), -1, width)
        return (
            lambda move: np.einsum("rgi,rgi->rg", groups, move.reshape(groups.shape)),
            lambda weights: (weights[:, :, None] * groups).reshape(point.shape),
        )

    def bend(self, args: Sequence[Any], weights: Array) -> list[tuple[int, int, Linear]]:
        hessian = self.kernel.hessian(args[0].ravel(), weights.ravel())
        return [(0, 0, lambda move: (hessian @ move.ravel()).reshape(move.shape))]

    def recede(self, args: Sequence[Any], varying: Sequence[bool]) -> Any:
        admissible, slopes = self.kernel.recession(args[0].ravel())
        exact = np.array_equal(admissible, args[0].ravel())
        return slopes.reshape(len(args[0]), -1) * (1.0 if exact else np.nan)


@dataclass
class Compute(Step):
    """A function of data alone, entry by entry. Single numbers are passed as they are."""

    function: Callable[..., Any]

    def value(self, args: Sequence[Any]) -> Any:
        return self.function(*map(dense, args))


@dataclass
class Reduce(Step):
    """A function of each group of `width` entries in a row of data."""

    function: Callable[..., Any]
    width: int

    def value(self, args: Sequence[Any]) -> Any:
        rows = dense(args[0])
        return self.function(rows.reshape(-1, self.width), *args[1:]).reshape(len(rows), -1)
