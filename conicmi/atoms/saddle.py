"""Atoms that are convex in a vector and concave in its nonnegative weights."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from conicmi.atoms.affine import multiply
from conicmi.atoms.affine import sum as total
from conicmi.atoms.data import nonnegative
from conicmi.atoms.elementwise import exp, log, sqrt, square
from conicmi.atoms.epigraphs import power_cone
from conicmi.atoms.vector import log_sum_exp, pnorm
from conicmi.expressions import Constraint, Expression, Variable
from conicmi.expressions.atom import Atom
from conicmi.expressions.expression import as_expression
from conicmi.expressions.facts import CONCAVE, CONVEX, INCREASING, NONNEG, UNKNOWN
from conicmi.expressions.shapes import listing
from conicmi.expressions.structure import Reshape

__all__ = ["weighted_log_sum_exp", "weighted_norm2"]


class Weighted(Atom):
    """A scalar function of an array and of weights in the same shape."""

    advice = (
        "it is convex in its first argument or concave in its weights, not both at once, and the "
        "weights must be known to be nonnegative. Declare them with nonneg=True."
    )

    def __init__(self, x: Any, weights: Any) -> None:
        weights = as_expression(weights)
        if weights.is_constant():
            weights = nonnegative(weights, f"The weights of {self.symbol}")
        super().__init__(x, weights)

    def infer_shape(self) -> tuple[int, ...]:
        if self.args[0].shape != self.args[1].shape or not self.args[0].size:
            raise ValueError(
                f"{self.symbol} needs one weight for each entry, but got {listing(self.args)}."
            )
        return ()

    def convexity(self, varying: Sequence[bool], signs: Sequence[int]) -> int:
        guarded = self.args[0].is_constant()  # the weights' sign is then made a constraint
        if all(varying) or not (signs[1] & NONNEG or guarded):
            return UNKNOWN
        return CONVEX if varying[0] else CONCAVE

    def _signed_weights(self) -> list[Constraint]:
        return [] if self.args[1].is_nonneg() else [self.args[1] >= 0]


class WeightedLogSumExp(Weighted):
    """log Σ wᵢ·exp(xᵢ)."""

    symbol = "weighted_log_sum_exp"

    def numeric(self, *values: Any) -> Any:
        x, weights = values
        top = np.max(x, where=weights > 0, initial=-np.inf)
        return top + np.log(np.sum(weights * np.exp(x - top), where=weights > 0))

    def monotonicity(self, index: int, signs: Sequence[int]) -> int:
        return INCREASING

    def rewrite(self) -> tuple[Expression, Sequence[Constraint]]:
        x, weights = self.args
        if x.is_constant():
            shift = log_sum_exp(x)
            return shift + log(total(multiply(exp(x - shift), weights))), self._signed_weights()
        if weights.is_constant() and not weights._parametric and np.any(weights.value):
            live = np.asarray(weights.value) > 0
            return log_sum_exp(x[live] + np.log(np.asarray(weights.value)[live])), ()
        # log s is the least t - 1 + s·exp(-t), and this is smooth where a weight is zero.
        level = Variable()
        return level - 1 + total(multiply(weights, exp(x - level))), ()


class WeightedNorm2(Weighted):
    """√(Σ wᵢ·xᵢ²)."""

    symbol = "weighted_norm2"

    def numeric(self, *values: Any) -> Any:
        return np.sqrt(np.sum(np.maximum(values[1], 0.0) * values[0] ** 2))

    def sign_from(self, signs: Sequence[int]) -> int:
        return NONNEG

    def monotonicity(self, index: int, signs: Sequence[int]) -> int:
        return INCREASING if index else signs[0]

    def rewrite(self) -> tuple[Expression, Sequence[Constraint]]:
        x, weights = self.args
        if x.is_constant():
            return sqrt(total(multiply(square(x), weights))), self._signed_weights()
        if weights.is_constant():
            return pnorm(Reshape(multiply(sqrt(weights), x), -1, "C"), 2), ()
        ties = []
        if not x.is_affine():
            size = Variable(x.shape)
            x, ties = size, [(x if x.is_convex() else -x) <= size]
        # √s is the least t/2 + s/(2t).
        level, shares = Variable(), Variable(x.shape)
        cone = power_cone(level, shares, x, 0.5)
        return (level + total(multiply(weights, shares))) / 2, [*ties, cone]


def weighted_log_sum_exp(x: Any, weights: Any) -> Expression:
    """log Σ wᵢ·exp(xᵢ), which is convex in x and concave in the nonnegative weights."""
    return WeightedLogSumExp(x, weights)


def weighted_norm2(x: Any, weights: Any) -> Expression:
    """√(Σ wᵢ·xᵢ²), which is convex in x and concave in the nonnegative weights."""
    return WeightedNorm2(x, weights)
