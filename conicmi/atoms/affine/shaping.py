"""Atoms that give the entries of one expression another shape or order."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from conicmi.atoms.affine.stacking import hstack
from conicmi.expressions.expression import Axis, Expression, as_expression, shown_as
from conicmi.expressions.shapes import as_axes, as_shape, listing
from conicmi.expressions.structure import Rearrangement, Reshape, Transpose


def reshape(expr: Any, shape: int | Sequence[int], order: str | None = None) -> Expression:
    """The entries in another shape, column by column unless `order` is "C"."""
    return Reshape(expr, shape, order)


def vec(X: Any, order: str | None = None) -> Expression:
    """The entries as a vector, column by column unless `order` is "C"."""
    result = Reshape(X, -1, order)
    return shown_as(result, "vec", result.args, *(["'C'"] if order == "C" else []))


def deep_flatten(x: Any) -> Expression:
    """The entries of an expression, or of nested lists of them, as one vector, column by column."""
    if isinstance(x, list | tuple):
        return hstack([deep_flatten(item) for item in x])
    x = as_expression(x)
    return x if x.ndim == 1 else vec(x)


def transpose(expr: Any, axes: Sequence[int] | None = None) -> Expression:
    """The axes reversed, or in the order given."""
    return Transpose(expr, axes)


def permute_dims(expr: Any, axes: Sequence[int]) -> Expression:
    """The axes in the order given."""
    return Transpose(expr, axes)


def swapaxes(expr: Any, axis1: int, axis2: int) -> Expression:
    """Two axes exchanged."""
    expr = as_expression(expr)
    (first,), (second,) = as_axes(axis1, expr), as_axes(axis2, expr)
    axes = list(range(expr.ndim))
    axes[first], axes[second] = second, first
    return shown_as(Transpose(expr, axes), "swapaxes", [expr], axis1, axis2)


def moveaxis(
    expr: Any, source: int | Sequence[int], destination: int | Sequence[int]
) -> Expression:
    """Some axes moved to new places, and the others kept in order."""
    expr = as_expression(expr)
    sources, destinations = as_axes(source, expr), as_axes(destination, expr)
    if len(sources) != len(destinations):
        raise ValueError(f"moveaxis needs one destination for each axis of {source}.")
    moved = dict(zip(destinations, sources, strict=True))
    others = (axis for axis in range(expr.ndim) if axis not in sources)
    axes = [moved[place] if place in moved else next(others) for place in range(expr.ndim)]
    return shown_as(Transpose(expr, axes), "moveaxis", [expr], source, destination)


def squeeze(expr: Any, axis: Axis = None) -> Expression:
    """The axes of length one removed: all of them, or those given."""
    expr = as_expression(expr)
    axes = as_axes(axis, expr)
    if axis is not None and any(expr.shape[one] != 1 for one in axes):
        raise ValueError(f"Cannot squeeze axis {axis} of {listing([expr])}: its length is not 1.")
    shape = [length for one, length in enumerate(expr.shape) if length != 1 or one not in axes]
    options = [] if axis is None else [f"axis={axis}"]
    return shown_as(Reshape(expr, shape, "C"), "squeeze", [expr], *options)


class BroadcastTo(Rearrangement):
    """An expression repeated to fill a shape."""

    symbol = "broadcast_to"

    def __init__(self, expr: Any, shape: int | Sequence[int]) -> None:
        self.target = as_shape(shape)
        super().__init__(expr)

    def numeric(self, *values: Any) -> Any:
        return np.broadcast_to(values[0], self.target).copy()

    def options(self) -> Sequence[object]:
        return (self.target,)


def broadcast_to(expr: Any, shape: int | Sequence[int]) -> Expression:
    """An expression repeated to fill a shape, by NumPy's rules."""
    return BroadcastTo(expr, shape)


def promote(expr: Any, shape: int | Sequence[int]) -> Expression:
    """A scalar repeated to fill a shape."""
    expr, shape = as_expression(expr), as_shape(shape)
    if expr.shape == shape:
        return expr
    if expr.size != 1:
        raise ValueError(f"Only a scalar can be promoted, not {listing([expr])}. Use broadcast_to.")
    return shown_as(BroadcastTo(Reshape(expr, ()), shape), "promote", [expr], shape)
