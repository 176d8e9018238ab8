"""One Newton step on the inclusion, as exact as the problem's size allows."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from conicmi.inclusion.base import Inverse
from conicmi.inclusion.kkt import KKTInclusion
from conicmi.inclusion.tangent import Tangent
from conicmi.inclusion.tape import Tape
from conicmi.linalg.krylov import minimal_residuals
from conicmi.operators.arrays import Array, inner
from conicmi.operators.base import Function, Scalar
from conicmi.operators.functions import Box
from conicmi.termination.sizes import EPS

_FIRST_PRODUCTS, _FACTOR_PRODUCTS, _MOST_PRODUCTS = 6, 15, 40  # before, with and without a factor
_ENOUGH = 0.2  # of the residual: where Krylov steps end if they only estimate a value's error
_ENOUGH_FOR_POINT = 1e-2  # and if they estimate a point's, which is not quadratic in the residual
_FEW_ENTRIES = 2e4  # a factor this small costs no more than a few Krylov steps
_FEW_UNKNOWNS = 2000  # with rows, its analysis costs more than that beyond so many unknowns
_FACTOR_SECONDS, _FACTOR_EVALUATIONS = 0.05, 500  # a factor may cost the larger of these
_GAIN = 0.5  # a step with a factor counts if it leaves no more than this share
# Such steps end after so many without such a gain: sooner with a factor that is only borrowed.
_PATIENCE, _IMPATIENCE = (4, _GAIN), (3, 0.1)


class Step(NamedTuple):
    """The changes of w and z that remove a residual, but for `leftover`, in the linear model."""

    residual: Array
    dw: Array
    dz: Array
    leftover: Array
    exact: bool  # whether the linear system was solved as well as it can be
    products: int
    borrowed: bool = False  # whether the factor at hand served


def is_estimated(tape: Tape) -> bool:
    """Whether a few Krylov steps may stand for Newton's step, since no conflict can hide.

    So it is in a large program without rows, and in one whose unknowns each bend by themselves
    while its rows are equalities or penalties that are finite everywhere.
    """
    large = tape.entries > _FEW_ENTRIES and tape.primal.size > _FIRST_PRODUCTS
    if not (tape.symmetric and tape.dual.size):
        return tape.symmetric and large
    if not large and tape.primal.size <= _FEW_UNKNOWNS:
        return False
    bent, parts = np.zeros(tape.primal.size, dtype=bool), [part for _, part in tape.dual.parts]
    for entries, part in tape.primal.parts:
        bent[entries] = _bends(part)
    if all(not part.is_indicator and part.domain() is None for part in parts):
        return bool((bent | _squared(tape)).all())
    return bool(bent.all()) and all(map(_is_equality, parts))


def newton_step(
    problem: KKTInclusion,
    tangent: Tangent,
    residual: Array,
    goal: Array,
    at_hand: Inverse | None = None,
) -> Step:
    """Bring each entry of a residual under its goal.

    A few Krylov steps come first, then a factor if it is needed and affordable, or else more steps.
    A factor `at_hand` is tried before a new one. It may miss a direction in which nothing bends,
    which matters to a point but not to a value.
    """
    tape, solve = problem.structure, _Solve(tangent, residual, goal)
    steps, estimated = minimal_residuals(tangent, solve.target), is_estimated(tape)
    first = _FIRST_PRODUCTS * (estimated or residual.size <= _FIRST_PRODUCTS)
    # On a saddle Krylov steps are slow however good its condition, so that calls for no factor.
    if solve.follow(steps, first, _ENOUGH * estimated) or (estimated and tape.dual.size):
        return solve.result(exact=False)
    if at_hand is not None and tape.constant is not None:
        solve.precondition(tangent.by(at_hand.solve), _IMPATIENCE)
        if solve.solved and solve.u.any():
            return solve.result(exact=True)._replace(borrowed=True)
    inverse = tangent.inverse(max(_FACTOR_SECONDS, _FACTOR_EVALUATIONS * problem.seconds))
    if inverse is None:
        solve.follow(steps, _MOST_PRODUCTS, _ENOUGH_FOR_POINT if tape.constant is None else _ENOUGH)
    else:
        solve.precondition(inverse, _PATIENCE)
    return solve.result(exact=inverse is not None)


def norm(vector: Array) -> float:
    return math.sqrt(inner(vector, vector))


class _Solve:
    """A solution `u` of the tangent's system and what it leaves, in the tangent's units."""

    def __init__(self, tangent: Tangent, residual: Array, goal: Array) -> None:
        self.tangent, self.residual, self.goal = tangent, residual, tangent.root * goal
        self.target, self.products = -tangent.root * residual, 0
        self.u, self.rest = np.zeros(residual.size), self.target

    @property
    def solved(self) -> bool:
        return bool((np.abs(self.rest) <= self.goal).all())

    def follow(self, steps: Iterator[tuple[Array, Array]], count: int, enough: float) -> bool:
        """Take Krylov steps, and say if they met the goal or left only that share of the target."""
        for found in islice(steps, count):
            (self.u, self.rest), self.products = found, self.products + 1
            if self.solved or norm(self.rest) <= enough * norm(self.target):
                return True
        return False

    def precondition(self, inverse: Callable[[Array], Array], patience: tuple[int, float]) -> None:
        """Start again with a factor. On a singular system, steps that gain little are huge."""
        tangent, goal, (count, share) = self.tangent, self.goal, patience
        self.u, self.rest = np.zeros(goal.size), self.target
        product, solve = (lambda v: tangent(v) / goal), (lambda v: inverse(goal * v))
        steps = minimal_residuals(product, self.target / goal, solve)
        norms = [norm(self.rest / goal)]
        for solution, left in islice(steps, _FACTOR_PRODUCTS):
            self.products += 1
            if EPS * norm(solution) > norm(self.target):  # the recurrence no longer knows
                left = (self.target - tangent(solution)) / goal
            if (reached := norm(left)) < _GAIN * norms[-1]:
                self.u, self.rest = solution, goal * left
            norms.append(reached if solution is self.u else norms[-1])
            if self.solved or (len(norms) > count and norms[-1] >= share * norms[-1 - count]):
                return

    def result(self, exact: bool) -> Step:
        root = self.tangent.root
        changes = root * self.u, root * self.tangent.moves(self.u), -self.rest / root
        return Step(self.residual, *changes, exact or self.solved, self.products)


def _bends(part: Function) -> bool:
    return isinstance(part, Scalar) and not part.is_indicator and part.domain() is not None


def _squared(tape: Tape) -> Array:
    """Which unknowns have a square of their own in the objective."""
    found = np.zeros(tape.cost.size, dtype=bool)
    for batch in tape.batches:
        own, weights = batch.argument, tape.cost[batch.out]
        if batch.kernel.degree == 2 and own.matrix is None and weights.size == own.size:
            found[own.span] |= weights * (1.0 if own.factor is None else own.factor) ** 2 > 0
    return found[: tape.primal.size]


def _is_equality(part: Function) -> bool:
    return isinstance(part, Box) and bool((part.lower == part.upper).all())
