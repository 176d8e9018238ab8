"""The inclusion of a problem's KKT conditions."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

from conicmi.operators.arrays import Array, Step
from conicmi.solvers.inclusion import Inclusion
from conicmi.solvers.structure import Evaluation, Structure

if TYPE_CHECKING:
    from conicmi.solvers.scaling import Scaling


class Measured(Evaluation, Protocol):
    """What scaling, Krylov solves and the judge ask at one x. None of it forms a matrix."""

    def objective(self) -> float | None:
        """f(x), or the payoff's smooth part. None for a problem that has no value."""

    def pull(self, y: Array) -> Array:
        """∇g(x) y."""

    def push(self, direction: Array) -> Array:
        """The derivative of g along a direction."""

    def g_sizes(self) -> Array:
        """For each entry of g, the sum of the magnitudes of its terms."""

    def gradient_sizes(self, y: Array, objective: bool = True) -> Array:
        """The same for Φ(x, y), or for ∇g(x) y alone."""

    def sensitivity(self, y: Array) -> Array:
        """How far Φ moves when each smooth function's argument moves by the size of its terms."""

    def row_squares(self, weights: Array) -> Array:
        """Σⱼ (∂gᵢ/∂xⱼ)² weightsⱼ, with like terms left uncombined."""

    def column_squares(self, weights: Array) -> Array:
        """Σᵢ (∂gᵢ/∂xⱼ)² weightsᵢ, likewise."""

    def stiffness(self, y: Array, objective: bool = True) -> Array:
        """The diagonal of ∂Φ/∂x, raised to cover its skew part."""

    def tangent(self, y: Array) -> Callable[[Array, Callable[[Array], Array]], Array]:
        """The map (dx, respond) ↦ dΦ, where y moves by respond(dg)."""


class Program(Structure, Protocol):
    """A Structure with what the driver needs to judge it and to explain a failure."""

    origin: Array  # a start that depends on the data alone
    domain_rows: tuple[Array, Array] | None  # limits on g that bound the objective's domain
    linear_rows: bool  # g is affine
    trusted: bool  # no user's claim stands between the rules and monotonicity
    seconds: float  # the nominal cost of evaluating Φ and g
    entries: float  # the nonzeros of an explicit linearization; inf if there is none

    def at(self, x: Array) -> Measured:
        """Evaluate at x."""

    def recession(self, direction: Array) -> tuple[float, float, Array, Array, float]:
        """How f and g grow along a direction.

        Returns the slope of f and the size of its terms, the same for g, and the largest relative
        change that a smooth function's argument needed for its growth to be linear.
        """

    def constraints_only(self) -> Program:
        """The problem of finding a feasible point."""

    def restricted(self, chosen: Array) -> Program | None:
        """A much cheaper problem that has the same Φ on the chosen entries while the rest are 0."""

    def culprit(self, x: Array | None) -> str:
        """The function that is not finite at x or, without x, those not known to be monotone."""


class KKTInclusion(Inclusion):
    """F(x, y) = (Φ(x, y), -g(x)) and B = (∂P, ∂h*).

    z holds the primal entries and then the dual ones; `primal_size` says where they meet.
    """

    def __init__(self, structure: Program, start: Array | None = None) -> None:
        self.structure = structure
        self.primal_size = structure.primal.size
        self.origin = np.concatenate([structure.origin, np.zeros(structure.dual.size)])
        self.start = self.origin if start is None else start
        self.trusted = structure.trusted
        self._latest: tuple[Array, Measured] | None = None
        parts = structure.primal.parts + structure.dual.parts
        vectors = 1.5e-5 + 1e-8 * self.origin.size
        self.product_seconds = structure.seconds + vectors  # of one product with F's derivative
        self.seconds = self.product_seconds + sum(part.seconds for _, part in parts)

    def F(self, z: Array) -> Array:
        n = self.primal_size
        evaluation = self.structure.at(z[:n])
        self._latest = z, evaluation
        gradient = evaluation.gradient(z[n:])
        return gradient if n == z.size else np.concatenate([gradient, -evaluation.g])

    def at(self, z: Array) -> Measured:
        """The evaluation at a certified point, reused if that is where F was last evaluated."""
        if self._latest is not None and self._latest[0] is z:
            return self._latest[1]
        return self.structure.at(z[: self.primal_size])

    def resolvent(self, z: Array, step: Step) -> Array:
        n, structure = self.primal_size, self.structure
        if n == z.size:
            return structure.primal.prox(z, step)
        x_step, y_step = (step[:n], step[n:]) if isinstance(step, np.ndarray) else (step, step)
        x, y = structure.primal.prox(z[:n], x_step), structure.dual.conjugate_prox(z[n:], y_step)
        return np.concatenate([x, y])

    def culprit(self, z: Array | None = None) -> str:
        return self.structure.culprit(None if z is None else z[: self.primal_size])

    @cached_property
    def scaling(self) -> Scaling:
        from conicmi.solvers.scaling import Scaling

        return Scaling(self.structure)
