"""Constraints as a term of an objective."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

import numpy as np

from conicmi.errors import NotOfferedError
from conicmi.expressions import Constant, Constraint, Expression
from conicmi.expressions.atom import Atom
from conicmi.expressions.facts import AFFINE, CONVEX, NONNEG, UNKNOWN
from conicmi.expressions.printing import brief, call_latex
from conicmi.problems.checks import as_constraints, convex_constraint


class Constraining(Atom):
    """A scalar atom that stands for constraints, and so compiles only by `rewrite`."""

    def infer_shape(self) -> tuple[int, ...]:
        return ()

    def smooth(self) -> NoReturn:
        raise NotOfferedError(
            f"{brief(self)} has no derivative, so it cannot stand in an operator or depend on "
            "another player's variables. State its constraints in the problem itself."
        )


class Indicator(Constraining):
    """0 where constraints hold, and ∞ elsewhere. The arguments are those of the constraints."""

    symbol = "indicator"

    def __init__(self, constraints: Sequence[Constraint], tolerance: float) -> None:
        self.constraints, self.tolerance = constraints, tolerance
        # A side that must be convex is one in which the indicator increases.
        self.slopes = [
            UNKNOWN if need == AFFINE else need for each in constraints for need in _needs(each)
        ]
        super().__init__(*[arg for constraint in constraints for arg in constraint.args])

    def _stated_on(self, args: Iterable[Any]) -> list[Constraint]:
        rest = iter(args)
        return [each.with_args([next(rest) for _ in each.args]) for each in self.constraints]

    def numeric(self, *values: Any) -> Any:
        if any(np.isnan(value).any() for value in values):
            return np.inf
        holds = all(each.value(self.tolerance) for each in self._stated_on(values))
        return 0.0 if holds else np.inf

    def sign_from(self, signs: Sequence[int]) -> int:
        return NONNEG

    def convexity(self, varying: Sequence[bool], signs: Sequence[int]) -> int:
        return CONVEX

    def monotonicity(self, index: int, signs: Sequence[int]) -> int:
        return self.slopes[index]

    def _own_domain(self) -> list[Constraint]:
        return self._stated_on(self.args)

    def rewrite(self) -> tuple[Expression, Sequence[Constraint]]:
        return Constant(0.0), self._stated_on(self.args)

    def describe(self, args: Sequence[str]) -> str:
        rest = iter(args)
        texts = [each.describe([next(rest) for _ in each.args]) for each in self.constraints]
        return f"indicator([{', '.join(texts)}])"

    def latex(self, args: Sequence[str]) -> str:
        rest = iter(args)
        texts = [each.latex([next(rest) for _ in each.args]) for each in self.constraints]
        return call_latex(self.symbol, texts, ())


def _needs(constraint: Constraint) -> list[int]:
    """The curvature that each argument must have."""
    needs = [need for _, need in constraint.requirements()]
    return needs if len(needs) == len(constraint.args) else [AFFINE] * len(constraint.args)


def indicator(constraints: Iterable[Constraint], err_tol: float = 1e-3) -> Expression:
    """The convex function that is 0 where the constraints hold, and ∞ elsewhere.

    A solve imposes them like any others. `err_tol` is the violation that `.value` overlooks.
    """
    checked = [convex_constraint(constraint) for constraint in as_constraints(constraints)]
    return Indicator(checked, err_tol) if checked else Constant(0.0)
